// The state of the page. Its address holds the problem and the round, so a class can share one.

class Lab {
  constructor(problems) {
    this.problems = problems;
    this.allScores = problems.map((problem) => new Scores(problem));
    this.showsHint = false;
  }

  open(place, number) {
    const within = (value, count) => Math.min(Math.max(Math.trunc(Number(value)) || 1, 1), count);
    this.place = within(place, this.problems.length);
    this.problem = this.problems[this.place - 1];
    this.scores = this.allScores[this.place - 1];
    this.number = within(number, this.problem.rounds.length);
    this.round = this.problem.rounds[this.number - 1];
    this.search = new Search(this.problem, this.round);
    this.picked = [];
    this.moment = Infinity;
    byId("problem").value = this.place;
    byId("round").max = this.problem.rounds.length;
    byId("round").value = this.number;
    try {
      history.replaceState(null, "", `#problem=${this.place}&round=${this.number}`);
    } catch {
      // A course site may show the page in a frame that has no address.
    }
    buildBoard(this);
    this.draw();
  }

  pick(cell) {
    if (!this.search.canProbe(cell)) return;
    const others = this.picked.filter((each) => each !== cell);
    this.picked = others.length < this.picked.length ? others : [...others, cell];
    if (this.picked.length === this.problem.probes) this.probe();
    else this.draw();
  }

  probe() {
    if (!this.picked.length) return;
    this.search.probe(this.picked);
    this.afterMove();
  }

  declare(cell) {
    if (this.search.isOver) return;
    this.search.declare(cell);
    this.afterMove();
  }

  afterMove() {
    this.picked = [];
    if (this.search.isOver) this.scores.add(this.number, this.search);
    this.draw();
  }

  stepTo(moment) {
    this.moment = Math.max(moment, 0);
    drawReplay(this);
  }

  draw() {
    drawBoard(this);
    drawReplay(this);
    drawScores(this);
    drawPanels(this);
  }
}

const lab = new Lab(JSON.parse(byId("data").textContent));

function openAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  lab.open(address.get("problem"), address.get("round"));
}

byId("problem").append(...lab.problems.map(({ name }, place) => element("option", { value: place + 1 }, name)));
byId("problem").onchange = ({ target }) => lab.open(target.value, lab.number);
byId("round").onchange = ({ target }) => lab.open(lab.place, target.value);
byId("next").onclick = () => lab.open(lab.place, (lab.number % lab.problem.rounds.length) + 1);
byId("probe").onclick = () => lab.probe();
byId("hint").onclick = () => {
  lab.showsHint = !lab.showsHint;
  lab.draw();
};
byId("forget").onclick = () => {
  lab.scores.keep({});
  lab.draw();
};
byId("moment").oninput = ({ target }) => lab.stepTo(Number(target.value));
byId("back").onclick = () => lab.stepTo(Number(byId("moment").value) - 1);
byId("forward").onclick = () => lab.stepTo(Number(byId("moment").value) + 1);
byId("price").oninput = () => drawTradeOff(lab.problem);
byId("price").value = 2;
window.onhashchange = openAddress;
openAddress();
