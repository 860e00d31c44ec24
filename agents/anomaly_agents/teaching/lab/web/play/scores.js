// What the browser remembers of one problem: the moves of each round, and its first score.
//
// Each round has keys of its own. Labs from earlier releases kept all of a problem's scores under
// the problem's key alone, and those still count.

class Scores {
  constructor(store, problem) {
    this.store = store;
    this.problem = problem;
    this.numbers = countTo(problem.rounds.length).map((place) => place + 1);
  }

  keyOf(what, number) {
    return `${this.problem.key} ${what} ${number}`;
  }

  searchIn(number) {
    const play = this.store.get(this.keyOf("play", number));
    return Search.replayed(this.problem, dealtDraw(this.problem, number), play);
  }

  scoreOf(number) {
    const scores = [
      this.store.get(this.problem.key)?.[number],
      this.store.get(this.keyOf("score", number)),
    ];
    return scores.find((score) => Number.isFinite(score?.cost)) ?? null;
  }

  // The rounds that have a score.
  get played() {
    return this.numbers.filter((number) => this.scoreOf(number));
  }

  keep(number, search) {
    this.store.set(this.keyOf("play", number), search.play);
    if (search.isOver && !this.scoreOf(number)) {
      this.store.set(this.keyOf("score", number), { cost: search.cost, isWrong: search.isWrong });
    }
  }

  restart(number) {
    this.store.set(this.keyOf("play", number), null);
  }

  get cleared() {
    return this.store.get(this.keyOf("cleared", "rounds")) ?? {};
  }

  // The scored rounds are set aside, with any that were cleared before, so that `undo` finds them.
  clear() {
    const cleared = { ...this.cleared };
    const { played } = this;
    for (const number of played) {
      cleared[number] = {
        score: this.scoreOf(number),
        play: this.store.get(this.keyOf("play", number)),
      };
    }
    this.store.set(this.keyOf("cleared", "rounds"), cleared);
    this.store.set(this.problem.key, null);
    for (const number of played) {
      this.store.set(this.keyOf("score", number), null);
      this.restart(number);
    }
  }

  undo() {
    for (const [number, round] of Object.entries(this.cleared)) {
      this.store.set(this.keyOf("score", number), round?.score ?? null);
      this.store.set(this.keyOf("play", number), round?.play ?? null);
    }
    this.store.set(this.keyOf("cleared", "rounds"), null);
  }
}
