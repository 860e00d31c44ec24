// What free play tells the student about a round.

const MOST_TOLD = 2; // More measurements in one step are only listed.
const MOST_LISTED = 5; // Of still more, the news gives only the best.

// The score is that of an earlier try at this round, if there was one.
function openingInWords(problem, score) {
  const cost = figure(problem.cost, 6);
  const task =
    problem.probes === 1
      ? `Pick a cell to probe, for ${cost}.`
      : `Pick up to ${problem.probes} cells, for ${cost} in all.`;
  const more = score
    ? "You have played this round, so this is practice."
    : directionInWords(problem);
  return `${task} ${more} Declare when you are sure enough.`;
}

// Which measurements speak for the target, if that is the same simple rule in every cell.
function directionInWords({ kinds, valueNames }) {
  const goes = (isInOrder) =>
    kinds.every(({ curves: { llr } }) =>
      llr.slice(1).every((each, place) => isInOrder(llr[place], each)),
    );
  if (valueNames) return "";
  if (goes((before, after) => before <= after)) return "High values point to the target.";
  return goes((before, after) => before >= after) ? "Low values point to the target." : "";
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
    let worth = `${llr < 0 ? "lowers" : "raises"} its sum by ${decimal(Math.abs(llr))}`;
    if (!Number.isFinite(llr)) worth = llr > 0 ? "only the target can give" : "rules it out";
    const spent = search.canProbe(cell) ? "" : " It has no measurements left.";
    return `Cell ${cell} gave ${valueInWords(problem, value)}, which ${worth}.${spent}`;
  });
  if (isMany) sentences.push(`None of the other ${latest.length - 1} did better.`);
  return sentences.join(" ");
}

function verdictOf(search) {
  if (search.declared === null) return "Out of time";
  return search.isWrong ? "Wrong" : "Right";
}

function endingInWords(search, score) {
  const sentences = [
    `${verdictOf(search)}: the target was cell ${search.draw.target}.`,
    `You paid ${figure(search.cost, 6)}.`,
  ];
  if (score && score.cost !== search.cost) {
    sentences.push(`Your first try, at ${figure(score.cost, 6)}, still counts.`);
  }
  return sentences.join(" ");
}

function hintInWords(search, { declares, cells }) {
  const { problem, gap } = search;
  const [leader] = search.ranked;
  const threshold = decimal(problem.threshold);
  if (declares) {
    const reason = `the gap of ${decimal(gap)} reaches its threshold of ${threshold}`;
    return `DGF would declare cell ${leader}, since ${reason}.`;
  }
  const until = `until the gap reaches ${threshold}`;
  if (problem.probes === problem.cells) return `DGF would probe every cell, ${until}.`;

  const probed =
    cells.length > MOST_LISTED ? `the ${cells.length} marked cells` : cellsNamed(cells);
  let way = "clears the closest rivals";
  if (dgfConfirms(problem, leader)) {
    way = problem.probes === 1 ? "confirms the leader" : "probes the leading cells";
  }
  const sentences = [`DGF would probe ${probed}.`, `It ${way} ${until}.`];
  if (hasPrior(problem) || problem.switchCost || problem.hasDeadline) {
    sentences.push("It looks only at the sums.");
  } else if (gap === 0) {
    sentences.push("Ties go to the lower number.");
  }
  return sentences.join(" ");
}
