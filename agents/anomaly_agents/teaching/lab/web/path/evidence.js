// Chapter 2: the log-likelihood ratio, its sum and the posterior.

const SURE_ENOUGH = 0.95;
const FIRST_EVIDENCE_ROUND = 201; // So that chapter 1 has not given the answer away.

class EvidenceChapter extends Chapter {
  constructor(lab) {
    super(lab, "evidence", { round: FIRST_EVIDENCE_ROUND, moves: [] });
    this.problem = lab.story.problem;
    this.dealer = dealerOf(this.problem);
    this.board = new Board(this.part("board"), {
      noun: RADIO.noun,
      onPick: (cell) => this.probe(cell),
    });
    this.part("again").onclick = () => {
      this.keep({ round: this.state.round + 1, moves: [] });
      this.board.focus();
    };
  }

  searchIn({ round, moves }) {
    const search = Search.replayed(this.problem, this.dealer(round), { moves });
    const [leader] = search.ranked;
    if (search.posterior[leader] >= SURE_ENOUGH) search.declare(leader);
    return search;
  }

  probe(cell) {
    const { state } = this;
    const search = this.searchIn(state);
    if (search.isOver) return;
    const moves = [...search.moves, [cell]];
    const isDone = state.isDone || this.searchIn({ ...state, moves }).isOver;
    this.keep({ moves, isDone }, { isNews: true });
  }

  news(search) {
    const [reading] = search.latest;
    if (!reading) {
      return `At the start, each channel has a chance of ${percent(search.posterior[0])}.`;
    }
    if (search.isOver) {
      const [leader] = search.ranked;
      const sure = percent(search.posterior[leader], 1);
      const truth = search.isWrong
        ? `Bad luck: channel ${search.draw.target} was the free one.`
        : "It was indeed free.";
      const probes = counted(search.moves.length, "probe");
      return `After ${probes} you are ${sure} sure of channel ${leader}. ${truth}`;
    }
    const change = `${reading.llr > 0 ? "rises" : "falls"} by ${decimal(Math.abs(reading.llr))}`;
    const heard = `Channel ${reading.cell} gave ${figure(reading.value)}`;
    return `${heard}, which is ${oddsInWords(reading.llr)}. Its score ${change}.`;
  }

  drawTask(state) {
    const search = this.searchIn(state);
    const { latest } = search;
    const [leader] = search.ranked;
    this.board.draw(cellsOf(search, { sumWord: "score", targetWord: "free" }));
    this.fill({ goal: percent(SURE_ENOUGH), news: this.news(search) });
    showVerdict(this.part("news"), search.isOver ? !search.isWrong : null);
    this.show({ again: search.isOver });

    const earlier = search.seen.flat();
    drawDistributions(this.part("curves"), this.problem, 0, {
      words: RADIO,
      latest,
      earlier,
      tallest: 280,
    });
    const steps = search.moves.length;
    const chart = drawSums(this.part("sums"), search, {
      title: "score",
      marked: leader,
      style: "accent",
      aspect: 0.55,
      range: rangeOfSums([search]),
      steps: Math.max(1.3 * steps, 10),
    });
    if (steps) this.labelLines(chart, search);
    chart.key("accent stroke", "the leading channel");
    chart.key("plain stroke", "the others");
  }

  // Lines that end close together share a label.
  labelLines(chart, { ranked, sums, moves }) {
    const groups = [];
    for (const cell of ranked) {
      const [above] = groups.at(-1) ?? [];
      const heightOf = (each) => chart.placeWithin(0, sums[each])[1];
      if (above !== undefined && heightOf(cell) - heightOf(above) < LINE_HEIGHT) {
        groups.at(-1).push(cell);
      } else groups.push([cell]);
    }
    groups.forEach((cells, place) => {
      chart.label(moves.length, sums[cells[0]], cells.join(","), place ? "plain" : "accent", [
        "right",
      ]);
    });
  }

  drawLesson(state) {
    const search = this.searchIn(state);
    const [leader] = search.ranked;
    const { y, llr } = this.problem.kinds[0].curves;
    const loud = y.findIndex((value) => value >= 2.5 * this.lab.story.opening);
    drawRatio(this.part("ratio"), this.problem, 0, RADIO, search.latest[0]);
    this.fill({
      mostAdded: decimal(llr[0], 1),
      loudReading: decimal(y[loud], 1),
      loudTakes: decimal(-llr[loud], 1),
      leader,
      own: figure(Math.exp(search.sums[leader]), 4),
      whole: figure(total(search.sums.map(Math.exp)), 4),
      posterior: percent(search.posterior[leader], 1),
    });
  }
}
