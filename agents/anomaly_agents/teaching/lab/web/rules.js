// The rules of the search, and DGF's move. They mirror `anomaly_gym/search/rules.py` and `dgf.py`.

const total = (numbers) => numbers.reduce((sum, each) => sum + each, 0);
const clamp = (number, low, high) => Math.min(Math.max(number, low), high);
const countTo = (count) => Array.from({ length: count }, (_, place) => place);

function unpacked(text, Type = Float64Array) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return [...new Type(bytes.buffer)];
}

// A problem as `problems.py` describes it, with its packed numbers as arrays.
function unpackedProblem(problem) {
  const kinds = problem.kinds.map((kind) => {
    const { y, f, g, llr } = kind.curves;
    const arrays = {
      y: unpacked(y),
      f: unpacked(f, Float32Array),
      g: unpacked(g, Float32Array),
      llr: unpacked(llr),
    };
    return { ...kind, curves: { ...kind.curves, ...arrays } };
  });
  return { ...problem, kinds, rates: problem.rates.map((pair) => unpacked(pair)) };
}

// A draw is the luck of one round: its target, and each cell's first `depth` measurements. Whoever
// plays it gets the same n-th measurement of a cell. This one was dealt by Python.
function dealtDraw(problem, number) {
  const round = problem.rounds[number - 1];
  const values = unpacked(round.values, Float32Array);
  const llrs = unpacked(round.llrs);
  const depth = values.length / problem.cells;
  const measure = (cell, n) => ({ value: values[cell * depth + n], llr: llrs[cell * depth + n] });
  return { target: round.target, depth, measure };
}

class Search {
  constructor(problem, draw) {
    this.problem = problem;
    this.draw = draw;
    this.cells = countTo(problem.cells);
    this.sums = this.cells.map(() => 0); // They may be infinite.
    this.observed = this.cells.map(() => 0); // The sums as an agent sees them, within the limit.
    this.seen = this.cells.map(() => []); // Each cell's measurements.
    this.moves = [];
    this.switches = 0;
    this.declared = null;
    this.isOver = false;
  }

  // The search after so many steps of a play, whose answer is one step more. A play may come from
  // the browser's storage, so it is followed only as far as it keeps the rules.
  static replayed(problem, draw, play, steps = Infinity) {
    const search = new Search(problem, draw);
    const moves = Array.isArray(play?.moves) ? play.moves : [];
    for (const move of moves.slice(0, steps)) {
      if (!search.allows(move)) return search;
      search.probe(move);
    }
    if (steps > moves.length && !search.isOver && search.cells.includes(play?.declared)) {
      search.declare(play.declared);
    }
    return search;
  }

  get play() {
    return { moves: this.moves, declared: this.declared };
  }

  canProbe(cell) {
    return !this.isOver && this.cells.includes(cell) && this.seen[cell].length < this.draw.depth;
  }

  allows(move) {
    if (!Array.isArray(move) || move.length < 1 || move.length > this.problem.probes) return false;
    return move.every((cell) => this.canProbe(cell));
  }

  probe(cells) {
    const { limit, maxSteps } = this.problem;
    const move = [...new Set(cells)];
    const earlier = this.moves.at(-1) ?? move;
    for (const cell of move) {
      const measurement = this.draw.measure(cell, this.seen[cell].length);
      this.seen[cell].push(measurement);
      this.sums[cell] += measurement.llr;
      this.observed[cell] = clamp(this.observed[cell] + measurement.llr, -limit, limit);
      if (!earlier.includes(cell)) this.switches += 1;
    }
    this.moves.push(move);
    this.isOver = this.moves.length >= maxSteps; // No action is left for an answer.
  }

  declare(cell) {
    this.declared = cell;
    this.isOver = true;
  }

  get isWrong() {
    return this.isOver && this.declared !== this.draw.target;
  }

  get costOfProbes() {
    return this.problem.cost * this.moves.length + this.problem.switchCost * this.switches;
  }

  get cost() {
    return this.costOfProbes + (this.isWrong ? 1 : 0);
  }

  get posterior() {
    const logs = this.observed.map((sum, cell) => sum + this.problem.logPrior[cell]);
    const largest = Math.max(...logs);
    const weights = logs.map((log) => Math.exp(log - largest));
    const whole = total(weights);
    return weights.map((weight) => weight / whole);
  }

  // The cells from the largest sum down. Agents see sums in 32 bits, and ties go to the lower cell.
  get ranked() {
    const sums = this.observed.map(Math.fround);
    return [...this.cells].sort((first, second) => sums[second] - sums[first]);
  }

  get gap() {
    const [leader, rival] = this.ranked;
    return this.sums[leader] - this.sums[rival];
  }

  // The stopping rule. A gap may equal the threshold exactly, so this allows for rounding.
  gapReaches(threshold, [leader, rival] = this.ranked) {
    const high = Math.fround(this.observed[leader]);
    const low = Math.fround(this.observed[rival]);
    const rounding = this.problem.rounding * (Math.abs(high) + Math.abs(low));
    return high - low >= threshold - Math.min(rounding, threshold / 2);
  }

  // The measurements of the last step, each with its cell.
  get latest() {
    return (this.moves.at(-1) ?? []).map((cell) => ({ cell, ...this.seen[cell].at(-1) }));
  }

  // The sums and the gap at the start, and after each step.
  get history() {
    const again = new Search(this.problem, this.draw);
    const history = [{ sums: [...again.sums], gap: 0 }];
    for (const move of this.moves) {
      again.probe(move);
      history.push({ sums: [...again.sums], gap: again.gap });
    }
    return history;
  }
}

function hasPrior({ logPrior }) {
  return logPrior.some((log) => log !== 0);
}

// Python has worked out which ranks DGF probes while each cell leads.
function dgfConfirms(problem, leader) {
  return problem.firstRanks[leader] === 0;
}

function dgfMove(search) {
  const { problem, ranked } = search;
  if (search.gapReaches(problem.threshold)) return { declares: true, cells: [ranked[0]] };
  const first = problem.firstRanks[ranked[0]];
  return { declares: false, cells: ranked.slice(first, first + problem.probes) };
}
