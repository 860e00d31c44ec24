// Chapter 3: delay against error, and the threshold -ln c.

const SHOWN_SEARCHES = 20;

class StopChapter extends Chapter {
  constructor(lab) {
    super(lab, "stop", { line: 1, tried: [], chosen: 0 });
    this.problem = lab.story.problem;
    this.dealer = dealerOf(this.problem);
    this.slider = this.part("line");
    const [min, max, step] = ["min", "max", "step"].map((name) => Number(this.slider[name]));
    this.lines = countTo((max - min) / step + 1).map((place) => min + place * step);
    this.passed = new Set(); // The lines that the slider has been at since the page was opened.
    this.follow(this.slider, "line");
    this.part("choose").onclick = () => this.choose();
  }

  choose() {
    const hasLooked = this.linesTried(this.state).length > 1;
    if (hasLooked) this.keep({ chosen: Number(this.slider.value), isDone: true });
    else this.lab.tell("Move the slider first, and see what other lines cost.");
  }

  keep(changes) {
    this.lab.tell("");
    super.keep({ ...changes, tried: this.linesTried(this.state) });
  }

  linesTried({ tried }) {
    return this.lines.filter((line) => this.passed.has(line) || tried.includes(line));
  }

  trialAt(threshold) {
    return this.lab.simulator.trial(this.problem, { rule: "leader", threshold });
  }

  // The trial of the cheapest line, or null until all have been played.
  get cheapest() {
    const trials = this.lines.map((line) => this.trialAt(line));
    if (!trials.every(({ isFinished }) => isFinished)) return null;
    return trials.reduce((best, each) => (each.risk.value < best.risk.value ? each : best));
  }

  drawTask(state) {
    const line = this.valueOf(this.slider, state.line);
    const trial = this.trialAt(line);
    this.passed.add(line);
    this.fill({ cost: this.problem.cost, line: decimal(line, 1), news: this.news(state) });
    this.node.querySelector(".tiles").ariaBusy = !trial.isFinished;
    if (trial.isFinished) {
      this.fill({
        delay: decimal(trial.delay.value, 1),
        error: chance(trial.error.value),
        risk: decimal(trial.risk.value, 3),
      });
    }
    this.drawCosts(line, state.isDone ? this.lines : this.linesTried(state), state.isDone);
    this.drawSearches(line);
  }

  news({ chosen }) {
    if (!this.lines.includes(chosen) || !this.cheapest) return "";
    const { policy, risk } = this.cheapest;
    const own = this.trialAt(chosen).risk.value;
    const yours = `Your line at ${chosen} costs ${decimal(own, 3)}.`;
    if (policy.threshold === chosen) return `${yours} No other line was cheaper.`;
    return `${yours} The cheapest was at ${policy.threshold}, and costs ${decimal(risk.value, 3)}.`;
  }

  drawCosts(line, shownLines, showsThreshold) {
    const { problem, lines } = this;
    const trials = shownLines
      .map((each) => this.trialAt(each))
      .filter(({ isFinished }) => isFinished);
    const half = 0.42 * (lines[1] - lines[0]);
    const chart = new Chart(this.part("costs"), {
      description: "The mean cost of each line that you have tried",
      x: { range: [lines[0] - 0.5, lines.at(-1) + 0.5], title: "the line", isWhole: true },
      y: {
        range: [0, 1.1 * Math.max(0.25, ...trials.map(({ risk }) => risk.value))],
        title: `mean cost of ${TRIAL_ROUNDS.toLocaleString("en")} rounds`,
      },
    });
    for (const { policy, delay, risk } of trials) {
      const across = [policy.threshold - half, policy.threshold + half];
      const tone = policy.threshold === line ? "" : "pale";
      chart.bar(across, [0, problem.cost * delay.value], `accent ${tone}`);
      chart.bar(across, [problem.cost * delay.value, risk.value], `wrong ${tone}`);
    }
    if (showsThreshold) {
      chart.upright(problem.threshold, "ink thin dashed");
      chart.label(problem.threshold, 0.9 * chart.yAxis.range[1], `${MINUS}ln c`, "ink");
    }
    chart.key("accent", "paid for probes");
    chart.key("wrong", "paid for wrong answers");
  }

  drawSearches(threshold) {
    const { problem, dealer } = this;
    const policy = { rule: "leader", threshold };
    const searches = countTo(SHOWN_SEARCHES).map((place) =>
      playedRound(problem, dealer, policy, place + 1),
    );
    const steps = Math.max(...searches.map(({ moves }) => moves.length)) + 1;
    const chart = drawGaps(this.part("gaps"), searches, {
      threshold,
      highest: Math.max(threshold + 3, 6),
      steps,
      title: `the gap in the first ${SHOWN_SEARCHES} rounds`,
      description: `The gap in ${SHOWN_SEARCHES} rounds, until it reaches your line`,
    });
    const wrong = searches.filter(({ isWrong }) => isWrong).length;
    chart.key("ink stroke dashed", "your line");
    chart.key("accent stroke", `${SHOWN_SEARCHES - wrong} right`);
    chart.key("wrong stroke", `${wrong} wrong`);
  }

  drawLesson() {
    const { problem, cheapest } = this;
    const trial = this.trialAt(problem.threshold);
    let shortcut = "The page is playing that threshold too\u2026";
    if (cheapest && trial.isFinished) {
      const excess = trial.risk.value / cheapest.risk.value - 1;
      const within = percent(Math.max(Math.ceil(100 * excess), 1) / 100);
      const cost = decimal(trial.risk.value, 3);
      shortcut = `That costs ${cost} here, which is within ${within} of the cheapest line.`;
    }
    this.fill({ threshold: decimal(problem.threshold), shortcut });
  }
}
