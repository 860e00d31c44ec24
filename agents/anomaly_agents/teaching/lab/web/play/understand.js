// Four panels on the problem that is being played. The first three follow the round.

class Understand extends View {
  constructor() {
    super("understand");
    this.slider = this.part("price");
    this.slider.oninput = () => this.drawTradeOff();
  }

  // The slider begins at the problem's own cost.
  open(problem, place) {
    if (problem === this.problem) return;
    this.problem = problem;
    const { curve } = problem.agents.dgf;
    this.slider.max = curve.length - 1;
    this.slider.value = curve.findIndex(({ cost }) => cost === problem.cost);
    this.part("design").href = `#chapter=design&problem=${place}`;
    this.show({ design: problem.isSimulated });
  }

  draw(search) {
    const { problem } = this;
    const [latest] = search.latest;
    const cell = latest?.cell ?? 0;
    drawRatio(this.part("ratio"), problem, problem.kindOfCell[cell], CELLS, latest);
    this.fill({ whose: problem.kinds.length > 1 ? ` (here, of cell ${cell})` : "" });
    this.drawGap(search);
    this.drawRates(search.ranked[0]);
    this.drawTradeOff();
  }

  drawGap(search) {
    const { threshold } = this.problem;
    const widest = Math.max(...search.history.map(({ gap }) => gap));
    const steps = search.moves.length;
    const chart = drawGaps(this.part("gap"), [search], {
      threshold,
      highest: clamp(1.1 * widest, 1.3 * threshold, REACH * threshold),
      steps: Math.max(steps, 10),
      description: "Your gap at each step, against the threshold",
    });
    chart.key("ink stroke dashed", `${MINUS}ln c = ${decimal(threshold)}`);
    if (steps) chart.label(steps, search.gap, decimal(search.gap), "accent");
  }

  drawRates(leader) {
    const { problem } = this;
    const [confirming, clearing] = problem.rates[leader];
    const way = dgfConfirms(problem, leader) ? "confirms the leader" : "clears the rivals";
    let regime = `DGF takes the way that is faster in a long search, so here it ${way}.`;
    if (decimal(confirming) === decimal(clearing)) {
      regime = `The two ways are about equally fast, and DGF ${way}.`;
    }
    if (problem.probes === problem.cells) {
      regime = "Here DGF can probe every cell, so it need not choose.";
    } else if (problem.probes > 1) regime += " Its other probes go to rivals in any case.";
    drawBars(this.part("rates"), rateRows(problem, leader));
    this.fill({ leader, regime });
  }

  drawTradeOff() {
    const { problem } = this;
    const { agents } = problem;
    const [dgf, chernoff] = [agents.dgf, agents.chernoff].map(
      ({ curve }) => curve[this.slider.value],
    );
    const points = [agentPoint("dgf", dgf), agentPoint("chernoff", chernoff)];
    if (dgf.cost === problem.cost) points.unshift(agentPoint("ppo", agents.ppo));
    drawTradeOff(this.part("trade-off"), problem, points);

    const { overDgf, overDgfSe } = agents.chernoff;
    const playsAsDgf = overDgf === 0 && overDgfSe === 0;
    const costs = againstDgfInWords(problem, overDgf, overDgfSe);
    const rounds = counted(problem.episodes, "round");
    this.slider.setAttribute("aria-valuetext", figure(dgf.cost, 6));
    this.fill({
      price: figure(dgf.cost, 6) + (dgf.cost === problem.cost ? " (the real one)" : ""),
      trade:
        `The threshold is then ${decimal(dgf.threshold, 1)}. DGF takes ${decimal(dgf.delay, 1)} ` +
        `steps on average, and its chance of an error is ${chance(dgf.error)}. ` +
        `The Chernoff test takes ${decimal(chernoff.delay, 1)}.`,
      switches: switchesInWords(problem),
      rivalry: playsAsDgf
        ? `Here Chernoff does no better or worse than DGF: they tied in each of ${rounds}.`
        : `At the real cost per step, Chernoff costs ${costs}.`,
    });
  }
}
