// Chapter 6: what the trained agent does differently, and how little room the bound leaves.

const TRAINED_PLAY = 2; // Its place among a round's plays.
const TELLING_POSTERIOR = 0.8; // Of the leader, in a position that is worth thinking about.
const STOP = "stop";
const RANK_WORDS = {
  leader: "the likeliest cell",
  closest: "its closest rival",
  other: "other cells",
  tied: "cells that tie for the lead",
};

// Every position of the trained agent's plays, with its own move and DGF's.
function positionsOf(problem) {
  const positions = [];
  problem.rounds.forEach(({ plays }, place) => {
    const play = plays[TRAINED_PLAY];
    const search = new Search(problem, dealtDraw(problem, place + 1));
    const moves = play.moves.map((cells) => ({ declares: false, cells }));
    if (play.declared !== null) moves.push({ declares: true, cells: [play.declared] });
    for (const trained of moves) {
      const dgf = dgfMove(search);
      positions.push({
        round: place + 1,
        steps: search.moves.length,
        dgf,
        trained,
        choices: [dgf, trained].map((move) => ranksOf(move, search)),
        isTied: search.gap === 0,
        dullness: Math.abs(Math.max(...search.posterior) - TELLING_POSTERIOR),
      });
      if (!trained.declares) search.probe(trained.cells);
    }
  });
  return positions;
}

// Cells with equal sums have one rank, so that choosing between them is no difference.
function ranksOf({ declares, cells }, { sums }) {
  const ranks = cells.map((cell) => sums.filter((sum) => sum > sums[cell]).length);
  return declares ? STOP : ranks.sort().join(" ");
}

// A position that shows the commonest way in which the two differ, if they ever do.
function tellingPosition(problem) {
  const narrowed = (positions, isWanted) =>
    positions.some(isWanted) ? positions.filter(isWanted) : positions;
  let positions = narrowed(positionsOf(problem), ({ isTied }) => !isTied);
  positions = narrowed(positions, ({ choices: [dgf, trained] }) => dgf !== trained);
  const counts = new Map();
  for (const { choices } of positions)
    counts.set(String(choices), (counts.get(String(choices)) ?? 0) + 1);
  const most = Math.max(...counts.values());
  positions = narrowed(positions, ({ choices }) => counts.get(String(choices)) === most);
  return positions.reduce((best, each) => (each.dullness < best.dullness ? each : best));
}

function moveInWords({ declares, cells }) {
  return `${declares ? "declare" : "probe"} ${cellsNamed(cells)}`;
}

class TrainedChapter extends Chapter {
  constructor(lab) {
    super(lab, "trained", { choice: "" });
    this.problem = lab.featured;
    this.board = new Board(this.part("board"), {
      noun: CELLS.noun,
      onPick: (cell) => this.choose(cell),
    });
    this.part("stop").onclick = () => this.choose(STOP);
  }

  get key() {
    return `${this.problem.key} ${super.key}`;
  }

  choose(choice) {
    this.keep({ choice: String(choice), isDone: true });
  }

  drawTask({ choice, isDone }) {
    const { problem } = this;
    this.position ??= tellingPosition(problem);
    const { round, steps, dgf, trained } = this.position;
    const play = problem.rounds[round - 1].plays[TRAINED_PLAY];
    const search = Search.replayed(problem, dealtDraw(problem, round), play, steps);

    const cells = cellsOf(search).map((shown, cell) => {
      const [byDgf, byTrained] = [dgf, trained].map(
        (move) => isDone && !move.declares && move.cells.includes(cell),
      );
      let marks = {};
      if (byDgf) marks = { tag: "DGF", style: "by-dgf" };
      if (byTrained) marks = { tag: byDgf ? "both" : "trained", style: "by-ppo" };
      return { ...shown, ...marks, isLatest: false, isPicked: choice === String(cell) };
    });
    this.board.draw(cells);
    this.part("stop").setAttribute("aria-pressed", choice === STOP);

    const isTheRadio = problem.key === this.lab.story.paper.key;
    this.fill({
      setting: isTheRadio
        ? "It plays the same channels as in the race, which we now call cells."
        : `We now leave the radio, and turn to this lab's own problem, \u201c${problem.name}\u201d.`,
      rules: rulesInWords(problem),
      steps: counted(steps, "step"),
      news: isDone ? this.news(choice, search) : "",
    });
    const [leader] = search.ranked;
    const chart = drawDistributions(this.part("curves"), problem, problem.kindOfCell[leader], {
      words: CELLS,
      tallest: 240,
    });
    if (problem.kinds.length > 1) chart.key("none", `These are cell ${leader}'s curves.`);
  }

  news(choice, search) {
    const { dgf, trained } = this.position;
    const agrees = ({ declares, cells }) =>
      declares ? choice === STOP : cells.map(String).includes(choice);
    const agreeing = [agrees(dgf) && "DGF", agrees(trained) && "the trained agent"].filter(Boolean);
    const yours = agreeing.length
      ? `You agree with ${listed(agreeing)}.`
      : "You have found a way of your own.";
    const lead = search.gap > 0 ? `Cell ${search.ranked[0]} is the leader. ` : "";
    return `${lead}DGF would ${moveInWords(dgf)}, and the trained agent would ${moveInWords(trained)}. ${choice ? yours : ""}`;
  }

  drawLesson() {
    const { problem } = this;
    const { habits, agents } = problem;
    const { dgf, ppo } = agents;
    const precision = Math.max(
      ...Object.values(agents).map(({ risk, riskSe }) => (Z95 * riskSe) / risk || 0),
    );
    const isCheaper = ppo.overDgf < -Z95 * ppo.overDgfSe;
    const fall = problem.rates[0][1] * (problem.cells - 1);
    const overshoots =
      !dgfConfirms(problem, 0) && Number.isFinite(fall) && fall > problem.threshold;
    this.fill({
      habits:
        `Over many searches, the trained agent gives ${percent(habits.ppo.leader)} of its probes to a ` +
        `cell that is likelier than all the rest. For DGF that share is ${percent(habits.dgf.leader)}.`,
      outcome:
        `The trained agent takes ${decimal(ppo.delay, 1)} steps on average, and its chance of an error is ` +
        `${chance(ppo.error)}. DGF takes ${decimal(dgf.delay, 1)}, with a chance of ${chance(dgf.error)}. ` +
        `In all, the trained agent costs ${againstDgfInWords(problem, "ppo")}.`,
      room: this.roomInWords(),
      fall: decimal(fall, 1),
      threshold: decimal(problem.threshold, 1),
      episodes: problem.episodes.toLocaleString("en"),
      precision: percent(Math.max(precision, 0.001), 1),
    });
    this.show({
      why: isCheaper && problem.isOfThePaper,
      overshoot: overshoots && habits.ppo.leader > habits.dgf.leader,
      "left-out": this.lab.chapters.at(-1) === this,
    });
    this.drawHabits(habits);
    drawBars(this.part("costs"), costRows(problem));
  }

  // The room is reckoned from the upper end of the best player's interval, so it is never negative.
  roomInWords() {
    const { agents, bound, hasDeadline } = this.problem;
    if (!bound)
      return "No lower bound is known for this problem, so nobody knows how much is left to gain.";
    const [name, best] = Object.entries(agents).reduce((least, each) =>
      each[1].risk < least[1].risk ? each : least,
    );
    const room = Math.max(1 - bound / (best.risk + Z95 * best.riskSe), 0.001);
    const proof =
      `It can be proved that no policy at all, however clever, has a mean cost below ${meanCost(bound)} ` +
      "on this problem. That is called a lower bound.";
    if (hasDeadline)
      return `${proof} It takes no account of the limit on moves, so it may be far from the best cost.`;
    const whose = { dgf: "DGF's", chernoff: "the Chernoff test's", ppo: "the trained agent's" }[
      name
    ];
    const saving = percent(room, room < 0.1 ? 1 : 0);
    return `${proof} So even a perfect player would save at most about ${saving} of ${whose} cost.`;
  }

  drawHabits(habits) {
    const rows = ["dgf", "ppo"].map((name) => {
      const pieces = Object.entries(RANK_WORDS).map(([rank, words]) => {
        const share = habits[name][rank];
        const piece = element("span", {
          class: `rank-${rank}`,
          role: "img",
          "aria-label": `${words}: ${percent(share)}`,
        });
        piece.style.flexGrow = 100 * share;
        piece.textContent = share >= 0.14 ? percent(share) : "";
        return piece;
      });
      return element(
        "li",
        {},
        element("span", {}, AGENT_NAMES[name]),
        element("span", { class: "shares" }, ...pieces),
      );
    });
    const keys = Object.entries(RANK_WORDS).map(([rank, words]) =>
      element("li", {}, element("span", { class: `swatch rank-${rank}` }), words),
    );
    this.part("habits").replaceChildren(
      element("ul", { class: "bars" }, ...rows),
      element("ul", { class: "legend" }, ...keys),
    );
  }
}
