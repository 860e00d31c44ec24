// The figures that the guided path and free play share.

const REACH = 3; // Sums and ratios are drawn up to this many thresholds from 0.
const MOST_LABELS = 6;
const SMALLEST_ERROR = 1e-30;
const AGENT_MARKERS = { dgf: "circle", chernoff: "square", ppo: "diamond" };

// What things are called, in the story and in general.
const RADIO = { noun: "Channel", f: "a busy channel", g: "the free channel", y: "power received" };
const CELLS = { noun: "Cell", f: "f, an ordinary cell", g: "g, the target", y: "measurement y" };

function measurementAxis(problem, { y, isLog, isDiscrete }, words) {
  const title = isLog ? `${words.y} (log scale)` : words.y;
  const axis = { range: span(y), title, isLog, isWhole: isDiscrete };
  if (isDiscrete) axis.range = span(y, y.length < 6 ? 0.3 : 0.04);
  if (isDiscrete && y.length < 6) axis.ticks = y;
  if (problem.valueNames) axis.written = (tick) => problem.valueNames[tick] ?? "";
  return axis;
}

// f and g of one kind of cell. The latest measurements are pins, and earlier ones are dots.
function drawDistributions(host, problem, kind, options) {
  const { words, latest = [], earlier = [], range, tallest, isSmall = false } = options;
  const { curves } = problem.kinds[kind];
  const top = Math.max(...curves.f, ...curves.g);
  const x = measurementAxis(problem, curves, words);
  const heights = curves.isDiscrete ? { title: "probability" } : { title: "how common", ticks: [] };
  if (isSmall) heights.title = "";
  const chart = new Chart(host, {
    description: `What ${words.f} gives, and what ${words.g} gives`,
    x: { ...x, range: range ?? x.range },
    y: { range: [0, (latest.length ? 1.25 : 1.08) * top], ...heights },
    tallest,
  });
  if (curves.isDiscrete) {
    const closest = Math.min(...curves.y.slice(1).map((y, place) => y - curves.y[place]));
    const width = Math.max(0.38 * closest, (x.range[1] - x.range[0]) / 300);
    curves.y.forEach((y, place) => {
      chart.bar([y - width, y], [0, curves.f[place]], "f pale");
      chart.bar([y, y + width], [0, curves.g[place]], "g");
    });
  } else {
    for (const [name, stroke] of [
      ["f", "dashed"],
      ["g", ""],
    ]) {
      chart.area(curves.y, curves[name], name);
      chart.line(curves.y, curves[name], `${name} ${stroke}`);
    }
  }
  if (!isSmall) {
    chart.key(curves.isDiscrete ? "f pale" : "f stroke dashed", words.f);
    chart.key(curves.isDiscrete ? "g" : "g stroke", words.g);
  }

  for (const { value } of earlier) chart.dot(value, 0, "plain", 2.5);
  const fromBest = [...latest].sort((first, second) => second.llr - first.llr);
  const values = new Set(fromBest.map(({ value }) => value));
  [...values].slice(0, MOST_LABELS).forEach((value, place) => {
    const height = top * (1.14 - 0.17 * place);
    const cells = latest.filter((each) => each.value === value).map(({ cell }) => cell);
    const whose = cells.length > 1 ? counted(cells.length, "cell") : `cell ${cells[0]}`;
    const name = latest.length > 1 ? `${whose}: ` : "";
    chart.line([value, value], [0, height], "ink thin rises");
    chart.dot(value, height, "ink lands", 5);
    chart.label(value, height, name + valueInWords(problem, value), "ink lands");
  });
  return chart;
}

// The scale grows to hold the latest measurement, if its ratio is finite.
function drawRatio(host, problem, kind, words, latest) {
  const { curves } = problem.kinds[kind];
  const reach = REACH * problem.threshold;
  const shown = [0, ...curves.llr.map((llr) => clamp(llr, -reach, reach)), latest?.llr];
  const chart = new Chart(host, {
    description: "The log-likelihood ratio of each measurement",
    x: measurementAxis(problem, curves, words),
    y: { range: span(shown, 0.1), title: "ln (g(y) / f(y))" },
  });
  chart.level(0, "plain thin");
  if (curves.isDiscrete) {
    curves.y.forEach((y, place) => chart.dot(y, curves.llr[place], "accent", 3));
  } else chart.line(curves.y, curves.llr, "accent");
  chart.avoid(curves.y, curves.llr);
  if (latest) {
    chart.dot(latest.value, latest.llr, "ink", 5);
    chart.label(latest.value, latest.llr, `your last: ${signed(latest.llr)}`, "ink");
  }
}

function rangeOfSums(searches) {
  const reach = REACH * searches[0].problem.threshold;
  const sums = searches.flatMap(({ history }) => history.flatMap((each) => each.sums));
  return span([-2, 2, ...sums.map((sum) => clamp(sum, -reach, reach))], 0.1);
}

// A line for each cell's sum. `whole` is the search at its end, if the rest is to show faintly.
function drawSums(host, search, { title, marked, style, range, steps, whole, aspect, isSmall }) {
  const chart = new Chart(host, {
    description: `Each cell's ${title}, step by step`,
    x: { range: [0, steps], title: isSmall ? "" : "step", isWhole: true },
    y: { range, title: isSmall ? "" : title },
    aspect,
    tallest: isSmall ? 150 : 300,
  });
  const { history } = search;
  function drawLines(path, styleOf) {
    for (const cell of search.cells) {
      chart.line(
        [...path.keys()],
        path.map(({ sums }) => sums[cell]),
        styleOf(cell),
      );
    }
  }
  if (whole) {
    drawLines(whole.history, (cell) =>
      cell === marked ? `${style} thick faint` : "plain thin faint",
    );
  }
  drawLines(history, (cell) => (cell === marked ? `${style} thick` : "plain thin"));

  const beyond = [];
  search.moves.forEach((move, before) => {
    for (const cell of move) {
      const sum = history[before + 1].sums[cell];
      chart.dot(before + 1, sum, cell === marked ? style : "plain", 2.5);
      if (chart.sideBeyond(before + 1, sum)) beyond.push([before + 1, sum]);
    }
  });
  for (const [step, sum] of beyond.slice(-MOST_LABELS)) {
    chart.label(step, sum, signed(sum, 1), "plain");
  }
  return chart;
}

// A search's gap against the threshold.
function drawGaps(host, searches, { threshold, highest, steps, description, title = "gap" }) {
  const chart = new Chart(host, {
    description,
    x: { range: [0, steps], title: "step", isWhole: true },
    y: { range: [0, highest], title },
  });
  for (const search of searches) {
    const gaps = search.history.map(({ gap }) => gap);
    const style = search.isWrong ? "wrong" : "accent";
    const isOneOfMany = searches.length > 1 && !search.isWrong;
    chart.line([...gaps.keys()], gaps, isOneOfMany ? `${style} thin faint` : style);
    if (searches.length === 1) chart.avoid([...gaps.keys()], gaps);
    if (search.isWrong) chart.dot(gaps.length - 1, gaps.at(-1), style, 6, "cross");
    else chart.dot(gaps.length - 1, gaps.at(-1), style, 3.5);
  }
  chart.level(threshold, "ink dashed");
  return chart;
}

// The ranges of delay and error that hold these points. Zoomed, they surround DGF and the agent.
function tradeOffRanges({ agents: { dgf, chernoff, ppo } }, points, isZoomed) {
  const held = isZoomed ? [dgf, ppo] : [...dgf.curve, ...chernoff.curve, ...points];
  const delays = held.map(({ delay }) => delay);
  const errors = held.map(({ error }) => error).filter((error) => error > SMALLEST_ERROR);
  if (!errors.length) errors.push(0.01);
  const longest = Math.max(1, ...delays);
  if (!isZoomed) return { delays: [0, 1.08 * longest], errors: [Math.min(...errors, 0.01) / 3, 1] };
  return {
    delays: [0.8 * Math.min(...delays), 1.2 * longest],
    errors: [Math.min(...errors) / 12, Math.min(12 * Math.max(...errors), 1)],
  };
}

// Delay against error. Each point has a `delay`, an `error`, a `label`, a `style` and a `marker`.
function drawTradeOff(host, problem, points, { tallest, isZoomed = false } = {}) {
  const { dgf, chernoff } = problem.agents;
  const { delays, errors } = tradeOffRanges(problem, points, isZoomed);
  const chart = new Chart(host, {
    description: "The chance of an error against the mean delay. Lower and further left is better",
    x: { range: delays, title: "mean delay, in steps" },
    y: { range: errors, title: "chance of an error", isLog: true },
    aspect: 0.95,
    tallest,
  });
  const along = (curve) => [curve.map(({ delay }) => delay), curve.map(({ error }) => error)];
  chart.line(...along(dgf.curve), "dgf");
  chart.line(...along(chernoff.curve), "chernoff dashed");
  chart.avoid(...along(dgf.curve));
  chart.avoid(...along(chernoff.curve));
  chart.key("dgf stroke", "DGF, as its threshold moves");
  chart.key("chernoff stroke dashed", "Chernoff, likewise");

  // A cost is the error plus c times the delay, unless switches have a price too.
  if (problem.bound && !problem.switchCost) {
    const edge = countTo(120).map((place) => {
      const error = problem.bound * 0.9 ** place;
      return { error, delay: (problem.bound - error) / problem.cost };
    });
    chart.area(...along([...edge, { error: 0, delay: problem.bound / problem.cost }]), "plain");
    chart.key("plain pale", "no policy can get here");
  }
  // The first points matter most, so they lie on top, and get the best places for their labels.
  for (const { delay, error, style, marker } of [...points].reverse()) {
    chart.dot(delay, error, style, 6, marker);
  }
  for (const { delay, error, style, label } of points) chart.label(delay, error, label, style);
  if (points.some(({ delay, error }) => chart.sideBeyond(delay, error))) {
    chart.key("ink arrowhead", "off the scale");
  }
}

function agentPoint(name, { delay, error }) {
  return { delay, error, label: AGENT_NAMES[name], style: name, marker: AGENT_MARKERS[name] };
}

// Horizontal bars in HTML. Each row has a `label`, a `value`, its `text` and a `style`.
function drawBars(host, rows) {
  const longest = Math.max(...rows.map(({ value }) => value).filter(Number.isFinite), 0);
  const lines = rows.map(({ label, value, text, style }) => {
    const bar = element("span", { class: `bar ${style}` });
    const share = value === Infinity ? 1 : (0.85 * value) / (longest || 1);
    bar.style.width = `${100 * share}%`;
    bar.classList.toggle("endless", value === Infinity);
    return element("li", {}, element("span", {}, label), element("b", {}, text), bar);
  });
  host.replaceChildren(element("ul", { class: "bars" }, ...lines));
}

// The rows for the agents' mean costs, and for the bound.
function costRows({ agents, bound }) {
  const rows = ["chernoff", "dgf", "ppo"].map((name) => {
    const { risk } = agents[name];
    return { label: AGENT_NAMES[name], value: risk, text: meanCost(risk), style: name };
  });
  if (bound) {
    rows.push({ label: "Lower bound", value: bound, text: meanCost(bound), style: "plain pale" });
  }
  return rows;
}

function rateRows(problem, leader) {
  const [confirming, clearing] = problem.rates[leader];
  return [
    { label: "Confirm the leader", value: confirming, text: decimal(confirming), style: "g" },
    { label: "Clear its rivals", value: clearing, text: decimal(clearing), style: "f" },
  ];
}
