// The student beside the agents: the replay of a finished round, and the scoreboard.

const SMALL_PANEL = 180; // Pixels. On a phone, the four panels are kept low.

class Compare extends View {
  constructor(freePlay) {
    super("compare");
    this.freePlay = freePlay;
    this.results = new Map();
    this.slider = this.part("moment");
    this.panels = ["You", ...Object.values(AGENT_NAMES)].map((name) => {
      const panel = {
        result: element("p", { class: "news result" }),
        chart: element("div", { class: "chart" }),
        account: element("p", { class: "quiet account" }),
      };
      this.part("plays").append(
        element("article", { class: "card" }, element("h3", {}, name), ...Object.values(panel)),
      );
      return panel;
    });

    const { lab } = freePlay;
    this.slider.oninput = () => lab.draw();
    for (const [name, steps] of [
      ["back", -1],
      ["forward", 1],
    ]) {
      this.part(name).onclick = () => {
        this.slider.value = Number(this.slider.value) + steps;
        lab.draw();
      };
    }
    this.part("again").onclick = () => {
      freePlay.scores.restart(freePlay.number);
      lab.draw();
      freePlay.board.focus();
    };
    for (const [name, other] of [
      ["clear", "undo"],
      ["undo", "clear"],
    ]) {
      this.part(name).onclick = () => {
        freePlay.scores[name]();
        lab.draw();
        this.part(other).focus();
      };
    }
  }

  rewind() {
    this.slider.value = 0;
  }

  draw(search) {
    this.show({ replay: search.isOver, again: search.isOver, waiting: !search.isOver });
    if (search.isOver) this.drawReplay(search);
    else this.rewind();
    this.drawScores();
  }

  drawReplay(search) {
    const { problem, draw } = search;
    const plays = [search.play, ...problem.rounds[this.freePlay.number - 1].plays];
    const wholes = plays.map((play) => Search.replayed(problem, draw, play));
    const longest = Math.max(...plays.map(({ moves }) => moves.length), 1);
    const range = rangeOfSums(wholes);
    this.slider.max = longest + 1;
    const moment = Number(this.slider.value);
    this.fill({ moment: moment > longest ? "the end" : `${moment} of ${longest}` });

    this.panels.forEach((panel, place) => {
      const whole = wholes[place];
      const sofar = Search.replayed(problem, draw, plays[place], moment);
      const options = {
        title: "sum",
        marked: draw.target,
        style: "g",
        range,
        steps: longest,
        whole,
        aspect: 1,
        isSmall: panel.chart.clientWidth < SMALL_PANEL,
      };
      const chart = drawSums(panel.chart, sofar, options);
      for (const { cell } of sofar.isOver ? [] : sofar.latest.slice(0, MOST_LABELS)) {
        chart.label(sofar.moves.length, sofar.sums[cell], `cell ${cell}`, "ink");
      }
      const steps = counted(whole.moves.length, "step");
      setText(panel.result, `${verdictOf(whole)}. ${steps}, cost ${figure(whole.cost, 6)}.`);
      showVerdict(panel.result, !whole.isWrong);
      setText(panel.account, accountOf(sofar));
    });
  }

  // The agents' results in a round. They never change, and the scoreboard is drawn at every move.
  resultsIn(problem, number) {
    const round = problem.rounds[number - 1];
    if (!this.results.has(round)) {
      const draw = dealtDraw(problem, number);
      const searches = round.plays.map((play) => Search.replayed(problem, draw, play));
      this.results.set(
        round,
        searches.map(({ cost, isWrong }) => ({ cost, isWrong })),
      );
    }
    return this.results.get(round);
  }

  drawScores() {
    const { problem, scores } = this.freePlay;
    const { played } = scores;
    const yours = played.map((number) => scores.scoreOf(number));
    const rows = [scoreRow("You", yours)];
    Object.entries(problem.agents).forEach(([name, { risk }], place) => {
      const results = played.map((number) => this.resultsIn(problem, number)[place]);
      rows.push(scoreRow(AGENT_NAMES[name], results, risk));
    });
    if (problem.bound) rows.push(scoreRow("Lower bound", [], problem.bound));
    this.part("scores").replaceChildren(...rows);
    this.fill({ luck: luckInWords(problem, Object.values(problem.agents)) });
    this.fill({ played: `In ${counted(played.length, "round")}` });
    this.show({
      bound: Boolean(problem.bound),
      clear: played.length > 0,
      undo: Object.keys(scores.cleared).length > 0,
    });
  }
}

function scoreRow(name, results, longRun) {
  const fields = ["", "", longRun ? meanCost(longRun) : ""];
  if (results.length) {
    fields[0] = meanCost(total(results.map(({ cost }) => cost)) / results.length);
    fields[1] = String(results.filter(({ isWrong }) => isWrong).length);
  }
  return tableRow([name], fields);
}

function accountOf(search) {
  if (search.isOver) {
    return search.declared === null ? "No answer was given." : `Declared cell ${search.declared}.`;
  }
  if (!search.moves.length) return "Press \u2192 to replay.";
  const measured = search.latest.map(
    ({ cell, value }) => `cell ${cell} gave ${valueInWords(search.problem, value)}`,
  );
  return `Step ${search.moves.length}: ${measured.join(", ")}.`;
}
