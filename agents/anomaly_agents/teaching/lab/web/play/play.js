// Free play: the student makes every move of a round that Python has dealt.

const WARNED_STEPS = 10; // A limit that the lecturer did not set is shown once it is this near.

class FreePlay extends View {
  constructor(lab) {
    super("play");
    this.lab = lab;
    this.place = 1;
    this.number = 1;
    this.board = new Board(this.part("board"), {
      noun: CELLS.noun,
      onPick: (cell) => this.pick(cell),
    });
    this.compare = new Compare(this);
    this.understand = new Understand();
    this.part("problem").append(
      ...lab.problems.map(({ name }, place) => element("option", { value: place + 1 }, name)),
    );

    this.node.classList.toggle("has-choice", lab.problems.length > 1);
    this.part("problem").onchange = ({ target }) => {
      const scores = new Scores(lab.store, lab.problems[target.value - 1]);
      const unplayed = scores.numbers.find((number) => !scores.scoreOf(number));
      lab.go(addressOfRound(target.value, unplayed ?? 1));
    };
    this.part("round").onchange = ({ target }) =>
      lab.go(addressOfRound(this.place, target.value || this.number));
    this.part("skip").onclick = () => this.nextRound();
    this.part("next").onclick = () => {
      this.nextRound();
      this.board.focus();
    };
    this.part("hint").onclick = () => this.toggleHint();
    this.part("probe").onclick = () => this.probe();
    this.part("declare").onclick = () => this.beginToDeclare();
    this.part("cancel").onclick = () => this.cancel();
    this.part("confirm").onclick = () => this.declare();
    this.part("to-compare").onclick = () => {
      this.compare.part("title").focus({ preventScroll: true });
      this.compare.node.scrollIntoView();
    };
    this.part("table").addEventListener("keydown", (event) => this.answerKey(event));
  }

  get address() {
    return addressOfRound(this.place, this.number);
  }

  // It is read anew each time, since another tab may have moved.
  get search() {
    return this.scores.searchIn(this.number);
  }

  get showsHint() {
    return this.lab.store.get("hint") === true;
  }

  open(asked) {
    const { lab } = this;
    this.place = lab.numberAsked(asked, "problem", lab.problems.length);
    this.problem = lab.problems[this.place - 1];
    this.number = lab.numberAsked(asked, "round", this.problem.rounds.length);
    this.scores = new Scores(lab.store, this.problem);
    this.picked = []; // The cells of a step that is not yet complete.
    this.answer = null; // The cell that is about to be declared.
    this.part("problem").value = this.place;
    this.part("round").max = this.problem.rounds.length;
    this.part("round").value = this.number;
    this.compare.rewind();
    this.understand.open(this.problem, this.place);
  }

  nextRound() {
    const isLast = this.number === this.problem.rounds.length;
    this.lab.go(addressOfRound(this.place, isLast ? 1 : this.number + 1));
    if (isLast) this.lab.tell("That was the last round, so this is round 1 again.");
  }

  answerKey(event) {
    if (!isPlainKey(event)) return;
    const key = event.key.toLowerCase();
    if (key === "h") this.toggleHint();
    if (key === "d") this.beginToDeclare();
    if (key === "escape") this.cancel();
    if (key === "enter" && event.target === this.board.buttons[this.answer]) {
      event.preventDefault();
      if (!event.repeat) this.declare();
    }
  }

  toggleHint() {
    this.lab.store.set("hint", !this.showsHint);
    this.lab.draw();
  }

  pick(cell) {
    const { search, picked } = this;
    if (this.answer !== null) {
      this.answer = cell;
    } else if (picked.includes(cell)) {
      this.picked = picked.filter((each) => each !== cell);
    } else if (search.canProbe(cell)) {
      picked.push(cell);
      if (picked.length === this.problem.probes) return this.probe();
    }
    this.lab.draw();
  }

  probe() {
    const { search } = this;
    if (search.allows(this.picked)) search.probe(this.picked);
    this.finishMove(search);
  }

  // An answer is final, so it takes a second press, at another place.
  beginToDeclare() {
    const { isOver, posterior } = this.search;
    if (isOver || this.answer !== null) return;
    this.picked = [];
    this.answer = posterior.indexOf(Math.max(...posterior));
    this.lab.draw();
    this.board.focus(this.answer);
  }

  cancel() {
    if (this.answer === null) return;
    this.answer = null;
    this.lab.draw();
    this.board.focus();
  }

  declare() {
    const { search } = this;
    if (!search.isOver) search.declare(this.answer);
    this.finishMove(search);
  }

  finishMove(search) {
    this.picked = [];
    this.answer = null;
    this.scores.keep(this.number, search);
    this.lab.tell("");
    this.lab.draw({ isNews: !search.isOver });
    if (search.isOver) this.part("to-compare").focus();
  }

  draw() {
    const { problem, search } = this;
    if (search.isOver) this.answer = null;
    const isDeclaring = this.answer !== null;
    const hint = this.showsHint && !search.isOver ? dgfMove(search) : null;
    const steps = search.moves.length;
    const moves = search.declared === null ? steps : steps + 1;
    const showsLimit = problem.hasDeadline || problem.maxSteps - steps <= WARNED_STEPS;

    this.drawBoard(search, hint);
    this.fill({
      counter: showsLimit ? "Moves" : "Steps",
      steps: showsLimit ? `${moves} of ${problem.maxSteps}` : steps,
      gap: decimal(search.gap),
      cost: figure(search.cost, 6),
      news: this.news(search),
      advice: hint ? hintInWords(search, hint) : "",
      answer: this.answer ?? "",
      rules: rulesInWords(problem),
      prior: hasPrior(problem) ? "The cells are not equally likely at the start." : "",
    });
    showVerdict(this.part("news"), search.isOver ? !search.isWrong : null);
    this.show({
      moves: !search.isOver && !isDeclaring,
      declaring: isDeclaring,
      ending: search.isOver,
      probe: problem.probes > 1,
    });
    this.part("hint").setAttribute("aria-pressed", this.showsHint);
    this.part("probe").setAttribute("aria-disabled", !this.picked.length);
    drawKinds(this.part("kinds"), search);
    this.compare.draw(search);
    this.understand.draw(search);
  }

  drawBoard(search, hint) {
    const cells = cellsOf(search);
    for (const cell of hint?.cells ?? []) {
      Object.assign(cells[cell], { tag: "hint", style: "by-dgf" });
    }
    cells.forEach((shown, cell) => {
      if (this.answer !== null) {
        shown.isPicked = cell === this.answer;
        shown.isDisabled = shown.isLatest = false;
      } else if (this.problem.probes > 1) {
        shown.isPicked = this.picked.includes(cell);
      }
    });
    this.board.draw(cells);
  }

  news(search) {
    const { problem, answer, picked } = this;
    const score = this.scores.scoreOf(this.number);
    if (search.isOver) return endingInWords(search, score);
    if (answer !== null) {
      return `Cell ${answer} is selected. Pick another to change that, or declare it to finish.`;
    }
    if (picked.length) {
      return `You have picked ${cellsNamed(picked)}. Pick another, or press Probe now.`;
    }
    const news = search.moves.length ? measuredInWords(search) : openingInWords(problem, score);
    const isLastMove = search.moves.length === problem.maxSteps - 1;
    return isLastMove ? `${news} Declare now: one more step loses the round.` : news;
  }
}
