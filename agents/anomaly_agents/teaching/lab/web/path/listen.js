// Chapter 1: one noisy measurement.

const FIRST_LISTENING_ROUND = 102;

class ListenChapter extends Chapter {
  constructor(lab) {
    super(lab, "listen", { round: FIRST_LISTENING_ROUND, moves: [], guess: "" });
    this.problem = lab.story.problem;
    this.dealer = dealerOf(this.problem);
    this.board = new Board(this.part("board"), {
      noun: RADIO.noun,
      onPick: (cell) => this.listen(cell),
    });
    for (const guess of ["free", "busy"]) {
      this.part(guess).onclick = () => {
        this.keep({ guess, isDone: true });
        this.board.focus();
      };
    }
    this.part("again").onclick = () => {
      this.keep({ round: this.state.round + 1, moves: [], guess: "" });
      this.board.focus();
    };
  }

  get endOfNews() {
    return this.part("guesses");
  }

  searchIn({ round, moves }) {
    return Search.replayed(this.problem, this.dealer(round), { moves });
  }

  listen(cell) {
    if (!this.searchIn(this.state).moves.length) this.keep({ moves: [[cell]] }, { isNews: true });
  }

  drawTask(state) {
    const search = this.searchIn(state);
    const [reading] = search.latest;
    const { target } = search.draw;
    const hasGuessed = Boolean(reading && state.guess);
    const truthOf = (cell) => (cell === target ? "free" : "busy");
    const isRight = hasGuessed ? state.guess === truthOf(reading.cell) : null;

    this.board.draw(
      search.cells.map((cell) => {
        const isHeard = cell === reading?.cell;
        return {
          headline: isHeard ? figure(reading.value) : "?",
          isLatest: isHeard,
          isDisabled: Boolean(reading),
          tag: hasGuessed ? truthOf(cell) : "",
          style: hasGuessed && cell === target ? "is-target" : "",
        };
      }),
    );
    let news = "Choose any channel.";
    if (hasGuessed) {
      const other = reading.cell === target ? "" : ` The free one was channel ${target}.`;
      const verdict = isRight ? "Right" : "Wrong";
      news = `${verdict}: channel ${reading.cell} was ${truthOf(reading.cell)}.${other}`;
    } else if (reading) {
      const heard = `Channel ${reading.cell} gave ${figure(reading.value)}.`;
      news = `${heard} Such a reading is ${oddsInWords(reading.llr)}.`;
    }
    this.fill({ news, cells: this.problem.cells, loudness: this.lab.story.opening });
    showVerdict(this.part("news"), isRight);
    this.show({ guesses: Boolean(reading) && !hasGuessed, again: hasGuessed });
    drawDistributions(this.part("curves"), this.problem, 0, {
      words: RADIO,
      latest: search.latest,
    });
  }

  drawLesson() {
    const { busyLooksFree, freeLooksBusy } = this.lab.story;
    this.fill({
      busyLooksFree: percent(busyLooksFree),
      freeLooksBusy: percent(freeLooksBusy),
      bestRatio: figure(Math.exp(this.problem.kinds[0].curves.llr[0]), 2),
      busy: this.problem.cells - 1,
    });
  }
}
