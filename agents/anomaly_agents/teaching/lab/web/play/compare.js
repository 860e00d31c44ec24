// The student beside the agents: the replay of a finished round, and the scoreboard.

const SMALL_PANEL = 180; // Pixels. On a phone, the four panels are kept low.

class Compare extends View {
  constructor(freePlay) {
    super("compare");
    this.freePlay = freePlay;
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

  drawScores() {
    const { problem, scores } = this.freePlay;
    const { played } = scores;
    function row(name, results, longRun) {
      const mean = results.length
        ? meanCost(total(results.map(({ cost }) => cost)) / results.length)
        : "";
      const wrong = results.length ? String(results.filter(({ isWrong }) => isWrong).length) : "";
      const fields = [mean, wrong, longRun ? meanCost(longRun) : ""];
      return element(
        "tr",
        {},
        element("th", { scope: "row" }, name),
        ...fields.map((text) => element("td", {}, text)),
      );
    }
    const draws = played.map((number) => dealtDraw(problem, number));
    const rows = [
      row(
        "You",
        played.map((number) => scores.scoreOf(number)),
      ),
    ];
    Object.entries(problem.agents).forEach(([name, { risk }], place) => {
      const plays = played.map((number) => problem.rounds[number - 1].plays[place]);
      rows.push(
        row(
          AGENT_NAMES[name],
          plays.map((play, each) => Search.replayed(problem, draws[each], play)),
          risk,
        ),
      );
    });
    if (problem.bound) rows.push(row("Lower bound", [], problem.bound));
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
