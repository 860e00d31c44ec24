// The board: probing, declaring, and the curves of f and g.

const DECISIVE = 9000; // A log-likelihood ratio past this rules a cell in or out.

function buildBoard(lab) {
  const { problem, search } = lab;
  const cards = search.cells.map((cell) => {
    const probe = element(
      "button",
      { class: "probe" },
      element("b", {}, `Cell ${cell}`),
      element("small", { class: "tag" }),
      element("span", { class: "gauge", "aria-hidden": "true" }, element("span")),
      element("b", { class: "posterior" }),
      element("span", { class: "sum" }),
      element("small", { class: "visits" }),
    );
    const declare = element("button", { class: "declare", "aria-label": `Declare cell ${cell}` }, "Declare");
    probe.onclick = () => lab.pick(cell);
    declare.onclick = () => lab.declare(cell);
    return element("div", { class: "cell" }, probe, declare);
  });
  const picking = problem.probes > 1 ? `Pick up to ${problem.probes} cells to probe together` : "Click a cell to probe it";
  const switching = problem.switchCost ? `, and moving to another cell ${problem.switchCost} more` : "";
  byId("cells").replaceChildren(...cards);
  byId("about").textContent = problem.about;
  byId("task").textContent =
    `${picking}. A step costs ${problem.cost}${switching}. The bar is the posterior probability that it is the target.`;
  byId("probe").hidden = problem.probes === 1;
}

function drawBoard(lab) {
  const { problem, search, picked } = lab;
  const posterior = search.posterior;
  [...byId("cells").children].forEach((card, cell) => {
    const part = (name) => card.querySelector(name);
    const isTarget = search.isOver && cell === search.target;
    const tags = [isTarget && "target", cell === search.declared && "declared", picked.includes(cell) && "picked"];
    card.classList.toggle("target", isTarget);
    part(".tag").textContent = tags.find(Boolean) ?? "";
    part(".gauge span").style.height = `${100 * posterior[cell]}%`;
    part(".posterior").textContent = `${(100 * posterior[cell]).toFixed(1)}%`;
    part(".sum").textContent = `sum ${signed(search.sums[cell])}`;
    part(".visits").textContent = counted(search.seen[cell].length, "probe");
    part(".probe").setAttribute("aria-disabled", !search.canProbe(cell));
    part(".declare").setAttribute("aria-disabled", search.isOver);
    if (problem.probes > 1) part(".probe").setAttribute("aria-pressed", picked.includes(cell));
  });
  byId("steps").textContent = search.moves.length;
  byId("cost").textContent = figure(search.cost, 6);
  byId("gap").textContent = standing(search.sums).gap.toFixed(2);
  byId("probe").setAttribute("aria-disabled", !picked.length);
  byId("hint").setAttribute("aria-pressed", lab.showsHint);
  byId("advice").hidden = !lab.showsHint || search.isOver;
  byId("advice").textContent = dgfHint(search);
  byId("news").textContent = news(search);
  byId("news").className = search.isOver ? "note" : "";
  drawCurves(search);
}

function news(search) {
  const paid = `This round cost ${figure(search.cost, 6)}.`;
  if (search.isOver) {
    const verdict = search.declared === null ? "Out of steps" : search.isWrong ? "Wrong" : "Right";
    return `${verdict}: the target was cell ${search.target}. ${paid} Compare with the policies below.`;
  }
  const sentences = (search.moves.at(-1) ?? []).map((cell) => {
    const { value, llr } = search.seen[cell].at(-1);
    const worth = Math.abs(llr) > DECISIVE ? `rules it ${llr > 0 ? "in" : "out"}` : `adds ${signed(llr)} to its sum`;
    const spent = search.canProbe(cell) ? "" : " That was the last measurement dealt for it.";
    return `Cell ${cell} gave ${figure(value, 4)}, which ${worth}.${spent}`;
  });
  return sentences.join(" ") || "Your measurements will appear on these curves.";
}

// Cells with the same f and g share a chart.
function drawCurves(search) {
  const { kinds, curves } = search.problem;
  const probed = search.moves.at(-1) ?? [0];
  const charts = [...new Set(probed.map((cell) => kinds[cell]))].map((kind) => {
    const { y, f, g, discrete } = curves[kind];
    const own = search.cells.filter((cell) => kinds[cell] === kind);
    const top = Math.max(...f, ...g);
    const whose = curves.length > 1 ? ` for cell ${own.join(", ")}` : "";
    const chart = new Chart(
      `The distributions f and g${whose}, with the measurements so far`,
      { range: span(y, discrete ? 0.08 : 0), title: `measurement y${whose}`, isWhole: discrete },
      { range: [0, 1.25 * top], title: discrete ? "probability" : "density" },
    );
    for (const [heights, style, stroke] of [[f, "f", "dashed"], [g, "g", ""]]) {
      chart.line(y, heights, `${style} ${stroke} ${discrete ? "thin" : ""}`);
      if (discrete) y.forEach((x, place) => chart.dot(x, heights[place], `${style} ${stroke && "hollow"}`));
    }
    chart.write(Chart.BOX.right - 70, 12, "- - f, normal", "end", "label f");
    chart.write(Chart.BOX.right + 16, 12, "\u2014 g, target", "end", "label g");
    own.forEach((cell) => search.seen[cell].forEach(({ value }) => chart.dot(value, 0, "plain", 1.5)));
    own.filter((cell) => search.seen[cell].length && probed.includes(cell)).forEach((cell, place) => {
      const { value } = search.seen[cell].at(-1);
      const height = top * (1.1 - 0.15 * (place % 6));
      chart.line([value, value], [0, height], "ink thin");
      chart.dot(value, height, "ink");
      chart.label(value, height, `cell ${cell}`, "ink", chart.x(value) > Chart.WIDTH / 2 ? "end" : "start", 2);
    });
    return chart.node;
  });
  byId("curves").replaceChildren(...charts);
}
