// The few rules that the page repeats. Python has dealt every measurement and its worth.

function unpacked(text, Type) {
  return new Type(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

class Search {
  constructor(problem, round) {
    this.problem = problem;
    this.target = round.target;
    this.values = unpacked(round.values, Float32Array);
    this.llrs = unpacked(round.llrs, Float64Array);
    this.depth = this.values.length / problem.cells;
    this.cells = [...Array(problem.cells).keys()];
    this.sums = this.cells.map(() => 0);
    this.seen = this.cells.map(() => []); // Each cell's measurements.
    this.history = [[...this.sums]];
    this.moves = [];
    this.switches = 0;
    this.declared = null;
    this.isOver = false;
  }

  canProbe(cell) {
    return !this.isOver && this.seen[cell].length < this.depth;
  }

  probe(cells) {
    const { limit, maxSteps } = this.problem;
    const earlier = this.moves.at(-1) ?? cells;
    const move = [...new Set(cells)];
    for (const cell of move) {
      const place = cell * this.depth + this.seen[cell].length;
      this.seen[cell].push({ value: this.values[place], llr: this.llrs[place] });
      this.sums[cell] = Math.min(Math.max(this.sums[cell] + this.llrs[place], -limit), limit);
      this.switches += earlier.includes(cell) ? 0 : 1;
    }
    this.moves.push(move);
    this.history.push([...this.sums]);
    this.isOver = this.moves.length >= maxSteps;
  }

  declare(cell) {
    this.declared = cell;
    this.isOver = true;
  }

  get isWrong() {
    return this.isOver && this.declared !== this.target;
  }

  get cost() {
    const { cost, switchCost } = this.problem;
    return cost * this.moves.length + switchCost * this.switches + (this.isWrong ? 1 : 0);
  }

  get posterior() {
    const logs = this.sums.map((sum, cell) => sum + this.problem.logPrior[cell]);
    const weights = logs.map((log) => Math.exp(log - Math.max(...logs)));
    const total = weights.reduce((first, second) => first + second);
    return weights.map((weight) => weight / total);
  }
}

// As an agent observes them, in 32 bits. Ties go to the lower cell.
function standing(sums) {
  const seen = sums.map(Math.fround);
  const ranked = [...seen.keys()].sort((first, second) => seen[second] - seen[first]);
  const [high, low] = [seen[ranked[0]], seen[ranked[1]]];
  return { ranked, gap: high - low, size: Math.abs(high) + Math.abs(low) };
}

function dgfHint({ problem, sums }) {
  const { ranked, gap, size } = standing(sums);
  const [leader, rival] = ranked;
  const lead = `Cell ${leader} leads cell ${rival} by ${gap.toFixed(2)}`;
  const threshold = `threshold -ln c = ${problem.threshold.toFixed(2)}`;
  if (gap >= problem.threshold - Math.min(problem.rounding * size, problem.threshold / 2)) {
    return `DGF would declare ${leader}. ${lead}, which reaches the ${threshold}.`;
  }
  const first = problem.firstRanks[leader];
  const cells = ranked.slice(first, first + problem.probes).join(" ");
  return `DGF would probe ${cells}. ${lead}, short of the ${threshold}. ${problem.reasons[leader]}`;
}

// A search after so many steps of a recorded play. Its answer is one step more.
function replayed(problem, round, play, steps = Infinity) {
  const search = new Search(problem, round);
  play.moves.slice(0, steps).forEach((move) => search.probe(move));
  if (steps > play.moves.length) search.declare(play.declared);
  return search;
}
