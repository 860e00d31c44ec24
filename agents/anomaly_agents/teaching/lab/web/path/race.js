// Chapter 5: DGF against the Chernoff test, where both clear the rivals.

const RACERS = [
  { rule: "closest", style: "dgf", words: "the closest rival" },
  { rule: "rival", style: "chernoff", words: "a random rival" },
];
const BETS = ["closest", "rival", "tie"];
const HARDLY = 0.05; // A smaller share of the delay hardly matters.
const LONGEST_SHOWN = 40; // Steps.
const ROUNDS_FOR_WASTE = 500;

// For each step, whether it probed a cell that was already a whole threshold behind the leader.
function wastedSteps({ history, moves, problem }) {
  return moves.map(([cell], step) => {
    const { sums } = history[step];
    return Math.max(...sums) - sums[cell] >= problem.threshold;
  });
}

class RaceChapter extends Chapter {
  constructor(lab) {
    super(lab, "race", { bet: "", round: 1 });
    this.problem = lab.story.paper;
    this.dealer = dealerOf(this.problem);
    for (const bet of BETS) {
      this.part(bet).onclick = () =>
        this.keep({ bet: this.state.bet || bet, isDone: true }, { isNews: true });
    }
    this.part("again").onclick = () => this.keep({ round: this.state.round + 1 });
  }

  policyOf({ rule }) {
    return { rule, threshold: this.problem.threshold };
  }

  searchOf(racer, round) {
    return playedRound(this.problem, this.dealer, this.policyOf(racer), round);
  }

  drawTask({ bet, round, isDone }) {
    const { problem } = this;
    const [busyRate, freeRate] = ["f", "g"].map((each) => problem.kinds[0][each].parameters[0]);
    this.fill({
      loudness: figure(freeRate / busyRate),
      cost: problem.cost,
      rivals: problem.cells - 1,
      rounds: TRIAL_ROUNDS.toLocaleString("en"),
      round,
    });
    for (const each of BETS) {
      this.part(each).setAttribute("aria-pressed", each === bet);
      this.part(each).setAttribute("aria-disabled", Boolean(bet));
    }
    this.show({ race: isDone });
    if (!isDone) return;

    const trials = RACERS.map((racer) => this.lab.simulator.trial(problem, this.policyOf(racer)));
    this.drawResult(trials, bet);
    this.drawDelays(trials);
    const searches = RACERS.map((racer) => this.searchOf(racer, round));
    const longest = Math.max(...searches.map(({ moves }) => moves.length));
    RACERS.forEach((racer, place) => this.drawProbes(racer, searches[place], longest));
  }

  drawResult(trials, bet) {
    if (!trials.every(({ isFinished }) => isFinished)) {
      return this.fill({ news: "They are racing\u2026" });
    }
    const [closest, random] = trials.map(({ delay }) => delay.value);
    let winner = closest < random ? "closest" : "rival";
    if (Math.abs(closest - random) < HARDLY * closest) winner = "tie";
    const verdict = winner === bet ? "You win your bet. " : "You lose your bet. ";
    showVerdict(this.part("news"), bet ? winner === bet : null);
    this.fill({
      news:
        (bet ? verdict : "") +
        `Probing the closest rival takes about ${Math.round(closest)} probes on average, ` +
        `and probing a random one takes about ${Math.round(random)}.`,
    });
  }

  drawDelays(trials) {
    const delays = countTo(LONGEST_SHOWN + 1);
    const counts = trials.map(({ delayCounts }) => {
      const bars = delays.map(() => 0);
      for (const [delay, count] of delayCounts) bars[Math.min(delay, LONGEST_SHOWN)] += count;
      return bars;
    });
    const highest = 1.1 * Math.max(...counts.flat(), 1);
    const chart = new Chart(this.part("delays"), {
      description: "How many races each player finished after each number of probes",
      x: {
        range: [0, LONGEST_SHOWN + 1],
        title: "probes needed",
        isWhole: true,
        written: (tick) => (tick === LONGEST_SHOWN ? `${tick}+` : String(tick)),
      },
      y: { range: [0, highest], title: "races", isWhole: true },
      tallest: 280,
    });
    RACERS.forEach(({ style, words }, place) => {
      const shift = 0.44 * (place - 1);
      for (const delay of delays) {
        chart.bar([delay + shift, delay + shift + 0.44], [0, counts[place][delay]], style);
      }
      if (trials[place].isFinished) {
        const mean = trials[place].delay.value;
        const height = (0.95 - 0.3 * place) * highest;
        chart.line([mean, mean], [0, height], `${style} thin dashed`);
        chart.label(mean, height, `mean \u2248 ${Math.round(mean)}`, style, ["right"]);
      }
      chart.key(style, words);
    });
  }

  drawProbes({ rule, style, words }, search, longest) {
    const { cells, moves, draw } = search;
    const wasted = wastedSteps(search);
    const chart = new Chart(this.part(`${rule}-probes`), {
      description: `Probing ${words}, the channels were ${moves.join(", ")}`,
      x: { range: [0.4, longest + 0.6], title: "step", isWhole: true },
      y: { range: [cells.length - 0.5, -0.5], ticks: cells, title: `${words}: the channel probed` },
      tallest: 210,
    });
    chart.bar(chart.xAxis.range, [draw.target + 0.45, draw.target - 0.45], "g faint");
    chart.line(
      moves.map((_, step) => step + 1),
      moves.flat(),
      `${style} thin faint`,
    );
    moves.forEach(([cell], step) => {
      if (wasted[step]) chart.dot(step + 1, cell, "wrong", 5, "cross");
      else chart.dot(step + 1, cell, style, 5);
    });
    chart.key("g faint", "the free channel");
    chart.key(
      "wrong cross",
      `${wasted.filter(Boolean).length} of ${counted(moves.length, "probe")} on a beaten rival`,
    );
  }

  drawLesson() {
    this.waste ??= RACERS.map((racer) => {
      const steps = countTo(ROUNDS_FOR_WASTE).flatMap((place) =>
        wastedSteps(this.searchOf(racer, place + 1)),
      );
      return steps.filter(Boolean).length / steps.length;
    });
    const [dgf, chernoff] = this.waste.map((share) => percent(share));
    const wasted = `it wasted ${chernoff} of its probes like that, where DGF wasted ${dgf}`;
    this.fill({ waste: `In the first ${ROUNDS_FOR_WASTE} races ${wasted}.` });
  }
}
