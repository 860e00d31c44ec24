// Free play: the student makes every move of a round that Python has dealt.

const MOST_TOLD = 2; // More measurements in one step are only listed.
const MOST_LISTED = 5; // Of still more, the news gives only the best.
const WARNED_STEPS = 10; // A limit that the lecturer did not set is shown once it is this near.
const SHARED_SCALE_UP_TO = 3; // Charts share a scale if it is at most so many times their own.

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
    this.understand = new Understand(lab);
    this.part("problem").append(
      ...lab.problems.map(({ name }, place) => element("option", { value: place + 1 }, name)),
    );

    this.part("problem").onchange = ({ target }) => {
      const rounds = lab.problems[target.value - 1].rounds.length;
      lab.go(addressOfRound(target.value, Math.min(this.number, rounds)));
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
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const key = event.key.toLowerCase();
    if (key === "h") this.toggleHint();
    if (key === "d") this.beginToDeclare();
    if (key === "escape") this.cancel();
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
    const isUniform = problem.logPrior.every((log) => log === 0);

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
      prior: isUniform ? "" : "The cells are not equally likely at the start.",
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
    this.drawKinds(search);
    this.compare.draw(search);
    this.understand.draw(search);
  }

  drawBoard(search, hint) {
    const cells = cellsOf(search);
    for (const cell of hint?.cells ?? [])
      Object.assign(cells[cell], { tag: "hint", style: "by-dgf" });
    cells.forEach((shown, cell) => {
      if (this.answer !== null)
        Object.assign(shown, {
          isPicked: cell === this.answer,
          isDisabled: false,
          isLatest: false,
        });
      else if (this.problem.probes > 1) shown.isPicked = this.picked.includes(cell);
    });
    this.board.draw(cells);
  }

  news(search) {
    const { problem } = this;
    const score = this.scores.scoreOf(this.number);
    if (search.isOver) {
      const counts =
        score && score.cost !== search.cost
          ? ` Your first try, at ${figure(score.cost, 6)}, still counts.`
          : "";
      return `${verdictOf(search)}: the target was cell ${search.draw.target}. You paid ${figure(search.cost, 6)}.${counts}`;
    }
    if (this.answer !== null)
      return `Your answer will be cell ${this.answer}, and it is final. You can still pick another cell.`;

    let news = measuredInWords(search);
    if (!news) {
      const choice = problem.probes === 1 ? "a cell" : `up to ${problem.probes} cells`;
      news = `Pick ${choice} to probe, for ${figure(problem.cost, 6)}. Declare the target when you are sure enough.`;
      if (score) news += " You have played this round, so this is practice.";
    }
    if (search.moves.length === problem.maxSteps - 1)
      news += " Declare now: one more step loses the round.";
    return news;
  }

  // Cells with the same f and g share a chart. All are shown, since the agents know them all.
  drawKinds(search) {
    const { problem } = this;
    const isOnly = problem.kinds.length === 1;
    const hosts = problem.kinds.map(() => element("div", { class: "chart" }));
    const figures = problem.kinds.map(({ f, g }, kind) => {
      const cells = search.cells.filter((cell) => problem.kindOfCell[cell] === kind);
      const caption = element(
        "figcaption",
        {},
        element("b", {}, isOnly ? "" : `${cellsNamed(cells)} `),
      );
      caption.append(
        element("span", { class: "f" }, `f = ${f.text}`),
        " ",
        element("span", { class: "g" }, `g = ${g.text}`),
      );
      return element("figure", {}, hosts[kind], caption);
    });
    this.part("kinds").replaceChildren(...figures);
    this.part("kinds").classList.toggle("several", !isOnly);
    const range = isOnly ? undefined : sharedRange(problem.kinds);
    hosts.forEach((host, kind) => {
      const isOfKind = (cell) => problem.kindOfCell[cell] === kind;
      drawDistributions(host, problem, kind, {
        words: CELLS,
        latest: search.latest.filter(({ cell }) => isOfKind(cell)),
        earlier: search.cells.filter(isOfKind).flatMap((cell) => search.seen[cell]),
        range,
        tallest: isOnly ? 280 : 140,
        hasLegend: isOnly,
      });
    });
  }
}

function addressOfRound(place, number) {
  return `#problem=${place}&round=${number}`;
}

// One scale for the curves of all kinds, unless it would squash any of them.
function sharedRange(kinds) {
  const width = ([low, high]) => high - low;
  const range = span(kinds.flatMap(({ curves }) => curves.y));
  const fits = ({ curves }) =>
    !curves.isLog &&
    !curves.isDiscrete &&
    width(range) <= SHARED_SCALE_UP_TO * width(span(curves.y));
  return kinds.every(fits) ? range : undefined;
}

function measuredInWords(search) {
  const { problem, latest } = search;
  const isMany = latest.length > MOST_LISTED;
  if (latest.length > MOST_TOLD && !isMany) {
    const values = listed(latest.map(({ value }) => valueInWords(problem, value)));
    const llrs = listed(latest.map(({ llr }) => signed(llr)));
    return `Cells ${listed(latest.map(({ cell }) => cell))} gave ${values}, which add ${llrs}.`;
  }
  const told = isMany
    ? [latest.reduce((best, each) => (each.llr > best.llr ? each : best))]
    : latest;
  const sentences = told.map(({ cell, value, llr }) => {
    let worth = `adds ${signed(llr)} to its sum`;
    if (!Number.isFinite(llr)) worth = llr > 0 ? "only the target can give" : "rules it out";
    const spent = search.canProbe(cell) ? "" : " It has no measurements left.";
    return `Cell ${cell} gave ${valueInWords(problem, value)}, which ${worth}.${spent}`;
  });
  if (isMany) sentences.push(`None of the other ${latest.length - 1} did better.`);
  return sentences.join(" ");
}

function hintInWords(search, move) {
  const { problem, gap } = search;
  const [leader] = search.ranked;
  const threshold = decimal(problem.threshold);
  if (move.declares)
    return `DGF would declare cell ${leader}, since the gap of ${decimal(gap)} reaches its threshold of ${threshold}.`;
  if (problem.probes === problem.cells)
    return `DGF would probe every cell, until the gap reaches ${threshold}.`;

  const cells =
    move.cells.length > MOST_LABELS
      ? `the ${move.cells.length} marked cells`
      : cellsNamed(move.cells);
  const way = dgfConfirms(problem, leader) ? "confirms the leader" : "clears the closest rivals";
  const ignored = [
    problem.switchCost && "the price of a switch",
    problem.hasDeadline && "the limit on moves",
  ].filter(Boolean);
  const sentences = [`DGF would probe ${cells}. It ${way} until the gap reaches ${threshold}.`];
  if (gap === 0) sentences.push("Ties go to the lower number.");
  if (ignored.length) sentences.push(`It ignores ${listed(ignored)}.`);
  return sentences.join(" ");
}
