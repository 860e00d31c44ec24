// The simulator: it draws measurements of the built-in families, and plays a policy many times.

const TRIAL_ROUNDS = 5000;
const SLICE_MS = 10; // It lets the browser answer the user this often.

// A random number is a hash of what it is for, so every policy meets the same draws.
const FOR_TARGET = -1;
const FOR_CHOICE = -2;

function scrambled(word) {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}

function uniform(round, purpose, step, part) {
  let word = 0;
  for (const key of [round, purpose, step, part]) word = scrambled((word + 0x9e3779b9) ^ key);
  return ((word >>> 0) + 0.5) / 2 ** 32;
}

// A function from a uniform number to a place, which it picks in proportion to its weight.
function picker(weights) {
  let sum = 0;
  const ends = weights.map((weight) => (sum += weight));
  return (u) => {
    let low = 0;
    let high = ends.length - 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (ends[middle] < u * sum) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

function logFactorial(count) {
  if (count < 20) return total(countTo(count).map((place) => Math.log(place + 1)));
  const stirling = count * Math.log(count) - count + Math.log(2 * Math.PI * count) / 2;
  return stirling + 1 / (12 * count) - 1 / (360 * count ** 3);
}

// Each makes a distribution from its parameters. `draw` takes two uniform numbers.
const FAMILIES = {
  normal: ([mean, std]) => ({
    draw: (u, v) => mean + std * Math.sqrt(-2 * Math.log(u)) * Math.cos(2 * Math.PI * v),
    logDensity: (y) => -(((y - mean) / std) ** 2) / 2 - Math.log(std * Math.sqrt(2 * Math.PI)),
  }),
  exponential: ([rate]) => ({
    draw: (u) => -Math.log(u) / rate,
    logDensity: (y) => (y < 0 ? -Infinity : Math.log(rate) - rate * y),
  }),
  categorical: (probabilities) => ({
    draw: picker(probabilities),
    logDensity: (y) => Math.log(probabilities[y] ?? 0),
  }),
  bernoulli: ([p]) => FAMILIES.categorical([1 - p, p]),
  poisson: ([mean]) => {
    const logDensity = (y) => y * Math.log(mean) - mean - logFactorial(y);
    const reach = Math.ceil(8 * Math.sqrt(mean) + 20); // Less than 1e-14 lies beyond.
    const first = Math.max(Math.floor(mean) - reach, 0);
    const pick = picker(countTo(2 * reach).map((place) => Math.exp(logDensity(first + place))));
    return { draw: (u) => first + pick(u), logDensity };
  },
};

// A function from a round's number to its draw.
function dealerOf(problem) {
  const made = ({ family, parameters }) => FAMILIES[family](parameters);
  const kinds = problem.kinds.map(({ f, g }) => ({ f: made(f), g: made(g) }));
  const pickTarget = picker(problem.logPrior.map(Math.exp));
  return (round) => {
    const target = pickTarget(uniform(round, FOR_TARGET, 0, 0));
    function measure(cell, n) {
      const { f, g } = kinds[problem.kindOfCell[cell]];
      const source = cell === target ? g : f;
      const value = source.draw(uniform(round, cell, n, 0), uniform(round, cell, n, 1));
      return { value, llr: g.logDensity(value) - f.logDensity(value) };
    }
    return { target, depth: Infinity, measure };
  };
}

// Each gives the cells in the order in which it wants them, and the first K of them are probed.
const PROBING_RULES = {
  leader: ({ ranked }) => ranked,
  closest: ({ ranked }) => [...ranked.slice(1), ranked[0]],
  mixed: ({ ranked, isOneRivalLeft }) =>
    isOneRivalLeft() ? [ranked[1], ranked[0], ...ranked.slice(2)] : ranked,
  rival: ({ ranked, shuffled }) => [...shuffled(ranked.slice(1)), ranked[0]],
  turns: ({ ranked, probesSoFar }) => ranked.map((_, slot) => (probesSoFar + slot) % ranked.length),
  random: ({ ranked, shuffled }) => shuffled(ranked),
};

// One round of a policy that probes by a rule, and declares the leader at the threshold.
function playedRound(problem, dealer, { rule, threshold }, round) {
  const search = new Search(problem, dealer(round));
  function shuffled(cells) {
    const left = [...cells];
    return cells.map((_, slot) => {
      const u = uniform(round, FOR_CHOICE, search.moves.length, slot);
      return left.splice(Math.floor(u * left.length), 1)[0];
    });
  }
  while (!search.isOver) {
    const { ranked } = search;
    if (search.gapReaches(threshold, ranked)) {
      search.declare(ranked[0]);
    } else {
      const probesSoFar = search.moves.length * problem.probes;
      const isOneRivalLeft = () =>
        ranked.length === 2 || search.gapReaches(threshold, [ranked[0], ranked[2]]);
      const wanted = PROBING_RULES[rule]({ ranked, shuffled, probesSoFar, isOneRivalLeft });
      search.probe(wanted.slice(0, problem.probes));
    }
  }
  return search;
}

// The posterior probability that the answer is wrong. Its mean is the error rate, and it stays
// precise where errors are too rare to count.
function posteriorError(search) {
  return total(search.posterior.filter((_, cell) => cell !== search.declared));
}

class Mean {
  count = 0;
  sum = 0;
  squares = 0;

  add(number) {
    this.count += 1;
    this.sum += number;
    this.squares += number ** 2;
  }

  get value() {
    return this.sum / this.count;
  }

  get standardError() {
    const variance = Math.max(this.squares / this.count - this.value ** 2, 0);
    return Math.sqrt(variance / (this.count - 1));
  }
}

// The rounds of one policy on one problem, as far as they have been played.
class Trial {
  constructor(problem, policy) {
    this.problem = problem;
    this.policy = policy;
    this.dealer = dealerOf(problem);
    this.rounds = 0;
    this.wrongAnswers = 0;
    this.delayCounts = new Map();
    this.delay = new Mean();
    this.error = new Mean();
    this.risk = new Mean();
  }

  get isFinished() {
    return this.rounds >= TRIAL_ROUNDS;
  }

  playRound() {
    this.rounds += 1;
    const search = playedRound(this.problem, this.dealer, this.policy, this.rounds);
    const delay = search.moves.length;
    const error = posteriorError(search);
    if (search.isWrong) this.wrongAnswers += 1;
    this.delayCounts.set(delay, (this.delayCounts.get(delay) ?? 0) + 1);
    this.delay.add(delay);
    this.error.add(error);
    this.risk.add(search.costOfProbes + error);
  }
}

// A view asks for the trials that it shows, and is drawn again as they are played.
class Simulator {
  constructor(onProgress) {
    this.onProgress = onProgress;
    this.trials = new Map();
    this.wanted = [];
    this.timer = null;
  }

  // Trials that are not asked for again after this are paused.
  forgetWanted() {
    this.wanted = [];
  }

  trial(problem, policy) {
    const key = `${problem.key} ${policy.rule} ${policy.threshold}`;
    if (!this.trials.has(key)) this.trials.set(key, new Trial(problem, policy));
    const trial = this.trials.get(key);
    if (!trial.isFinished) {
      this.wanted.push(trial);
      this.timer ??= setTimeout(() => this.playSlice());
    }
    return trial;
  }

  playSlice() {
    const end = performance.now() + SLICE_MS;
    const unfinished = () => this.wanted.find((trial) => !trial.isFinished);
    while (unfinished() && performance.now() < end) unfinished().playRound();
    this.timer = unfinished() ? setTimeout(() => this.playSlice()) : null;
    this.onProgress();
  }
}
