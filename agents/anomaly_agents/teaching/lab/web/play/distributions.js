// The f and g of every cell, since the agents know them all. Cells of one kind share a chart.

const SHARED_SCALE_UP_TO = 3; // Charts share a scale if it is at most so many times their own.

function drawKinds(node, search) {
  const { problem } = search;
  const isSmall = problem.kinds.length > 1;
  const cellsOfKind = (kind) => search.cells.filter((cell) => problem.kindOfCell[cell] === kind);
  const figures = problem.kinds.map(({ f, g }, kind) => {
    const caption = element(
      "figcaption",
      {},
      element("b", {}, isSmall ? cellsNamed(cellsOfKind(kind)) : ""),
      element("span", { class: "f" }, `f = ${distributionInWords(f)}`),
      element("span", { class: "g" }, `g = ${distributionInWords(g)}`),
    );
    return element("figure", {}, caption, element("div", { class: "chart" }));
  });
  node.classList.toggle("several", isSmall);
  node.replaceChildren(...figures);

  const range = isSmall ? sharedRange(problem.kinds) : undefined;
  figures.forEach(({ lastElementChild: host }, kind) => {
    const cells = cellsOfKind(kind);
    drawDistributions(host, problem, kind, {
      words: CELLS,
      latest: search.latest.filter(({ cell }) => cells.includes(cell)),
      earlier: cells.flatMap((cell) => search.seen[cell]),
      range,
      tallest: isSmall ? 130 : 280,
      isSmall,
    });
  });
}

// One scale for the curves of all kinds, unless it would squash any of them.
function sharedRange(kinds) {
  const width = ([low, high]) => high - low;
  const range = span(kinds.flatMap(({ curves }) => curves.y));
  const fits = ({ curves: { isLog, isDiscrete, y } }) =>
    !isLog && !isDiscrete && width(range) <= SHARED_SCALE_UP_TO * width(span(y));
  return kinds.every(fits) ? range : undefined;
}
