// Numbers, problems and comparisons in words.

const MINUS = "\u2212";
const SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079";
const LARGEST_DEALT = Math.fround(1e38); // Python cuts larger measurements down to this.
const CLEAR_FROM = 3; // Standard errors. Students compare many policies, and luck must not win.
const AGENT_NAMES = { dgf: "DGF", chernoff: "Chernoff", ppo: "Trained" };

// To so many significant digits.
function figure(number, digits = 3) {
  if (number < 0) return MINUS + figure(-number, digits);
  if (number === Infinity) return "\u221e";
  const rounded = Number(number.toPrecision(digits));
  if (rounded >= 1e9) return rounded.toExponential();
  return rounded >= 1000 ? rounded.toLocaleString("en") : String(rounded);
}

// With so many decimals, unless it is huge.
function decimal(number, places = 2) {
  if (Math.abs(number) >= 1000) return figure(number, 4);
  return number < 0 ? MINUS + decimal(-number, places) : number.toFixed(places);
}

// A mean cost keeps its trailing zeros, since it stands beside others.
function meanCost(number) {
  return number > 0 && number < 1e-4 ? number.toExponential(2) : number.toPrecision(3);
}

function signed(number, places = 2) {
  return (number > 0 ? "+" : "") + decimal(number, places);
}

// What is nearly impossible or nearly certain is not rounded to 0% or 100%.
function percent(share, places = 0) {
  const least = 10 ** -places;
  if (share > 0 && 100 * share < least) return `<${least.toFixed(places)}%`;
  if (share < 1 && 100 * share > 100 - least) return `>${(100 - least).toFixed(places)}%`;
  return `${(100 * share).toFixed(places)}%`;
}

function chance(probability) {
  if (probability >= 0.1 || probability === 0) return percent(probability);
  const odds = 1 / probability;
  if (odds < 1e6 || odds >= 1e15) return `1 in ${figure(odds, 2)}`;
  const inWords = { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 2 };
  return `1 in ${odds.toLocaleString("en", inWords)}`;
}

function powerOfTen(number) {
  const power = Math.round(Math.log10(number));
  if (power >= -2 && power <= 3) return figure(number);
  const digits = [...String(Math.abs(power))].map((digit) => SUPERSCRIPTS[digit]).join("");
  return power < 0 ? `10\u207b${digits}` : `10${digits}`;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function listed(items) {
  return new Intl.ListFormat("en-GB").format(items.map(String));
}

function addressOfRound(place, number) {
  return `#problem=${place}&round=${number}`;
}

// What a student typed, cut short.
function quoted(text) {
  return `\u201c${text.slice(0, 20)}\u201d`;
}

function cellsNamed(cells) {
  const inOrder = [...cells].sort((first, second) => first - second);
  return `${cells.length === 1 ? "cell" : "cells"} ${listed(inOrder)}`;
}

function valueInWords(problem, value) {
  if (Math.abs(value) >= LARGEST_DEALT) return `beyond ${figure(value)}`;
  return problem.valueNames?.[value] ?? figure(value, Number.isInteger(value) ? 7 : 3);
}

// The rules of a problem, as a student needs them.
function rulesInWords({ cells, probes, cost, switchCost, hasDeadline, maxSteps }) {
  const probed = probes === 1 ? "one cell" : `up to ${probes} cells`;
  const sentences = [
    `One of ${cells} cells is the target.`,
    `A step probes ${probed} and costs ${figure(cost, 6)}, and a wrong answer costs 1.`,
  ];
  if (switchCost) sentences.push(`Each move to another cell costs ${figure(switchCost, 6)} more.`);
  if (hasDeadline) {
    sentences.push(`You have ${counted(maxSteps, "move")} in all, counting your answer.`);
  }
  return sentences.join(" ");
}

// What to say beside the bound, if any of these measured costs is below it.
function luckInWords({ bound }, scores) {
  const isBelow = scores.some(({ risk }) => risk < bound);
  return isBelow ? "A measured cost can fall just below the bound by luck." : "";
}

function switchesInWords({ switchCost }) {
  return switchCost ? "A cost also counts the moves between cells, which are not shown." : "";
}

// Why it can pay to probe the leader where DGF clears, or nothing if this reason does not apply.
function overshootInWords(problem) {
  const fall = problem.rates[0][1] * (problem.cells - 1);
  const applies = problem.isOfThePaper && problem.probes === 1 && !dgfConfirms(problem, 0);
  if (!applies || !Number.isFinite(fall) || fall <= problem.threshold) return "";
  return (
    `Here a probe lowers a rival by ${decimal(fall, 1)} on average, but a gap of ` +
    `${decimal(problem.threshold, 1)} is enough, so the rest of that fall is wasted. Raising the ` +
    "leader counts against every rival at once."
  );
}

// The number in an exponential's brackets is its rate, which is easily taken for its mean.
function distributionInWords({ text, family, parameters }) {
  return family === "exponential" ? `${text}, with mean ${figure(1 / parameters[0])}` : text;
}

function isClear(difference, standardError) {
  return Math.abs(difference) > CLEAR_FROM * standardError;
}

// How a mean cost compares with DGF's, given the standard error of their difference.
function againstDgfInWords({ agents: { dgf } }, difference, standardError) {
  if (difference === 0 && standardError === 0) return "exactly as much as DGF";
  const share = Math.abs(difference) / dgf.risk;
  if (!isClear(difference, standardError) || share < 0.001) {
    return "the same as DGF, as far as these rounds can tell";
  }
  if (difference > 0.95 * dgf.risk) return `${figure(1 + share, 2)} times as much as DGF`;
  return `${percent(share, share < 0.1 ? 1 : 0)} ${difference < 0 ? "less" : "more"} than DGF`;
}
