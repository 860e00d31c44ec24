// Chapter 6: what the trained agent does differently, and how little room the bound leaves.

const TRAINED_PLAY = 2; // Its place among a round's plays.
const TELLING_POSTERIOR = 0.8; // Of the leader, in a position that is worth thinking about.
const ALIKE_WITHIN = 0.05; // Of the shares of probes.
const Z95 = 1.96;
const STOP = "stop";
const RANK_WORDS = {
  leader: "the leader",
  closest: "its closest rival",
  other: "other cells",
  tied: "a cell in a tie for the lead, as at the start",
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
  for (const { choices } of positions) {
    counts.set(String(choices), (counts.get(String(choices)) ?? 0) + 1);
  }
  const most = Math.max(...counts.values());
  positions = narrowed(positions, ({ choices }) => counts.get(String(choices)) === most);
  return positions.reduce((best, each) => (each.dullness < best.dullness ? each : best));
}

function moveInWords({ declares, cells }) {
  return `${declares ? "declare" : "probe"} ${cellsNamed(cells)}`;
}

// The leader here is the likeliest cell, which a prior can part from the one with the largest sum.
function habitsInWords(problem) {
  const { dgf, ppo } = problem.habits;
  const isAlike = Object.keys(dgf).every((rank) => Math.abs(dgf[rank] - ppo[rank]) < ALIKE_WITHIN);
  if (isAlike) return "The trained agent shares out its probes much as DGF does.";
  const leader = hasPrior(problem) ? "the leader, counting the prior" : "the leader";
  const share = `${percent(ppo.leader)} of its probes to ${leader}`;
  return `The trained agent gives ${share}, where DGF gives ${percent(dgf.leader)}.`;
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
    this.keep({ choice: String(choice), isDone: true }, { isNews: true });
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

    this.part("position").classList.toggle("beside", !isTheRadio);
    this.part("card").classList.toggle("narrow", isTheRadio);
    this.show({ curves: !isTheRadio });
    this.fill({
      setting: isTheRadio
        ? "It plays the previous chapter's problem, whose channels we now call cells."
        : `It plays this lab's own problem. ${rulesInWords(problem)}`,
      gap: decimal(search.gap, 1),
      threshold: decimal(problem.threshold, 1),
      which: problem.probes === 1 ? "a cell" : "one of the cells that you want",
      steps: counted(steps, "step"),
      news: isDone ? this.news(choice, search) : "",
    });
    if (!isTheRadio) this.drawCurves(search.ranked[0]);
  }

  drawCurves(leader) {
    const { problem } = this;
    const chart = drawDistributions(this.part("curves"), problem, problem.kindOfCell[leader], {
      words: CELLS,
      tallest: 240,
    });
    if (problem.kinds.length > 1) chart.key("none", `These are cell ${leader}'s curves.`);
  }

  news(choice, search) {
    const { dgf, trained } = this.position;
    // Cells that are alike in everything make the same move.
    const { kindOfCell, logPrior } = this.problem;
    const isAlike = (cell) =>
      [search.sums, kindOfCell, logPrior].every((each) => each[cell] === each[choice]);
    const agrees = ({ declares, cells }) => (declares ? choice === STOP : cells.some(isAlike));
    const agreeing = [agrees(dgf) && "DGF", agrees(trained) && "the trained agent"].filter(Boolean);
    const isListed = choice === STOP || [...dgf.cells, ...trained.cells].includes(Number(choice));
    let yours = "You have found a way of your own.";
    if (agreeing.length) {
      const tie = isListed ? "" : ", since your cell is just like the one that it chose";
      yours = `You agree with ${listed(agreeing)}${tie}.`;
    }
    const [byDgf, byTrained] = [dgf, trained].map(moveInWords);
    const theirs = `DGF would ${byDgf}, and the trained agent would ${byTrained}.`;
    return choice ? `${theirs} ${yours}` : theirs;
  }

  drawLesson() {
    const { problem } = this;
    const { habits, agents } = problem;
    const { dgf, ppo } = agents;
    const isCheaper = ppo.overDgf < 0 && isClear(ppo.overDgf, ppo.overDgfSe);
    this.fill({
      outcome:
        `${habitsInWords(problem)} It takes ${decimal(ppo.delay, 1)} ` +
        `steps to DGF's ${decimal(dgf.delay, 1)}, and its chance of an error is ` +
        `${chance(ppo.error)} to DGF's ${chance(dgf.error)}. In all, it costs ` +
        `${againstDgfInWords(problem, ppo.overDgf, ppo.overDgfSe)}.`,
      overshoot: habits.ppo.leader > habits.dgf.leader ? overshootInWords(problem) : "",
      room: this.roomInWords(),
      luck: luckInWords(problem, Object.values(agents)),
      episodes: problem.episodes.toLocaleString("en"),
    });
    this.show({
      why: isCheaper && problem.isOfThePaper,
      "left-out": this.lab.chapters.at(-1) === this,
    });
    this.drawHabits(habits);
    drawBars(this.part("costs"), costRows(problem));
  }

  roomInWords() {
    const { agents, bound, hasDeadline } = this.problem;
    if (!bound) return "No lower bound is known for this problem, so that is an open question.";
    const proof =
      "It can be proved that no policy, however clever, has a mean cost below " +
      `${meanCost(bound)} here. That is called a lower bound.`;
    if (hasDeadline) {
      return `${proof} It ignores the limit on moves, so it may be far below the best cost.`;
    }
    // The best player may have had lucky rounds, so this counts from the top of its interval.
    const [best] = Object.values(agents).sort((first, second) => first.risk - second.risk);
    const room = 1 - bound / (best.risk + Z95 * best.riskSe);
    const saving = `${Math.max(Math.ceil(100 * room), 1)}%`;
    return `${proof} So no policy can save more than ${saving} on the best player below.`;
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
    const isUsed = ([rank]) => Math.max(habits.dgf[rank], habits.ppo[rank]) >= 0.01;
    const keys = Object.entries(RANK_WORDS)
      .filter(isUsed)
      .map(([rank, words]) => legendKey(`rank-${rank}`, words));
    this.part("habits").replaceChildren(
      element("ul", { class: "bars" }, ...rows),
      element("ul", { class: "legend" }, ...keys),
    );
  }
}
