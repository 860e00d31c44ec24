// The four panels. The first three follow the round that is being played.

function drawPanels({ problem, search }) {
  drawRatio(problem, search);
  drawGap(problem, search);
  drawRates(problem, standing(search.sums).ranked[0]);
  drawTradeOff(problem);
}

function drawRatio(problem, search) {
  const [cell] = search.moves.at(-1) ?? [0];
  const { y, llr, discrete } = problem.curves[problem.kinds[cell]];
  const reach = 3 * problem.threshold;
  const chart = new Chart(
    "The log-likelihood ratio of each measurement",
    { range: span(y), title: "measurement y", isWhole: discrete },
    { range: span([0, ...llr.map((each) => Math.min(Math.max(each, -reach), reach))], 0.1), title: "ln g(y) / f(y)" },
  );
  const shown = [...y.keys()].filter((place) => discrete || Math.abs(llr[place]) <= reach);
  chart.line(span(y), [0, 0], "plain thin");
  chart.line(shown.map((place) => y[place]), shown.map((place) => llr[place]), "f");
  const last = search.seen[cell].at(-1);
  if (last) {
    chart.dot(last.value, last.llr, "ink", 4);
    chart.label(last.value, last.llr, "your last", "ink", chart.x(last.value) > Chart.WIDTH / 2 ? "end" : "start");
  }
  byId("llr-chart").replaceChildren(chart.node);
}

function drawGap({ threshold }, { history }) {
  const gaps = history.map((sums) => standing(sums).gap);
  const steps = Math.max(gaps.length, 10);
  const chart = new Chart(
    "Your gap at each step, against the threshold",
    { range: [0, steps], title: "your steps", isWhole: true },
    { range: [0, Math.min(Math.max(1.3 * threshold, ...gaps), 3 * threshold)], title: "gap" },
  );
  chart.line([0, steps], [threshold, threshold], "g dashed");
  chart.label(0, threshold, `\u2212ln c = ${threshold.toFixed(2)}`, "g");
  chart.line([...gaps.keys()], gaps, "f");
  chart.dot(gaps.length - 1, gaps.at(-1), "f");
  byId("gap-chart").replaceChildren(chart.node);
}

function drawRates(problem, leader) {
  const [confirming, clearing] = problem.rates[leader];
  const chart = new Chart(
    `Confirming widens the gap by ${figure(confirming)} a probe, and clearing by ${figure(clearing)}`,
    { range: [0, 1.1 * Math.max(confirming, clearing)], title: "growth of the gap per probe" },
    { range: [0, 1], title: `while cell ${leader} leads`, isBare: true },
  );
  for (const [rate, height, name, style] of [[confirming, 0.65, "confirm the leader", "g"], [clearing, 0.15, "clear the rivals", "f"]]) {
    chart.line([0, rate], [height, height], `${style} bar`);
    chart.label(0, height, `${name}: ${rate.toFixed(2)}`, style, "start", 19);
  }
  byId("rate-chart").replaceChildren(chart.node);
  byId("regime").textContent = problem.probes === problem.cells
    ? "Here DGF can probe every cell, so it need not choose."
    : `DGF takes the quicker way. Here it ${problem.firstRanks[leader] ? "clears" : "confirms"}.`;
}

function drawTradeOff(problem) {
  const agents = problem.agents.filter(({ curve }) => curve);
  const decades = ({ error }) => Math.log10(Math.max(error, 1e-12));
  const points = agents.flatMap(({ curve }) => curve);
  const chart = new Chart(
    "The error probability against the mean delay, as the cost moves",
    { range: [0, 1.1 * Math.max(1, ...points.map(({ delay }) => delay))], title: "mean delay, in steps" },
    { range: span([0, ...points.map(decades)], 0.05), title: "error probability", isWhole: true, written: (power) => (power ? `1e${power}` : "1") },
  );
  byId("price").max = agents[0].curve.length - 1;
  const chosen = agents.map(({ curve }) => curve[byId("price").value]);
  agents.forEach(({ name, curve }, place) => {
    const style = place ? "g dashed hollow" : "f";
    chart.line(curve.map(({ delay }) => delay), curve.map(decades), style);
    chart.dot(chosen[place].delay, decades(chosen[place]), style, 4);
    chart.label(curve[2].delay, decades(curve[2]), name, style, place ? "start" : "end", place ? 6 : -14);
  });
  const [dgf, chernoff] = chosen;
  byId("trade-chart").replaceChildren(chart.node);
  byId("price").setAttribute("aria-valuetext", dgf.cost);
  byId("trade").textContent =
    `At c = ${dgf.cost} the threshold is ${dgf.threshold.toFixed(1)}. DGF then takes ${dgf.delay.toFixed(1)} steps, ` +
    `and errs with probability ${figure(dgf.error, 2)}. The Chernoff test, which picks among the rivals at random, ` +
    `takes ${chernoff.delay.toFixed(1)}. Each further digit of certainty costs about the same number of steps.`;
}
