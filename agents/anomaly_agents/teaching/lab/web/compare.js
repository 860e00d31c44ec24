// The policies on the same draw, and the scoreboard.

class Scores {
  // A browser may refuse its storage. The scores then last until the page is closed.
  constructor(problem) {
    this.key = `anomaly-gym lab ${problem.key}`;
    this.rounds = {};
    try {
      for (const [number, own] of Object.entries(JSON.parse(localStorage.getItem(this.key)) ?? {})) {
        if (problem.rounds[number - 1] && Number.isFinite(own.cost)) this.rounds[number] = own;
      }
    } catch {
      this.rounds = {};
    }
  }

  add(number, { cost, isWrong }) {
    this.keep({ [number]: { cost, isWrong }, ...this.rounds });
  }

  keep(rounds) {
    this.rounds = rounds;
    try {
      localStorage.setItem(this.key, JSON.stringify(rounds));
    } catch {
      // They are still shown.
    }
  }
}

function drawScores({ problem, scores }) {
  const rounds = Object.keys(scores.rounds).map((number) => problem.rounds[number - 1]);
  const row = (name, results, longRun) => {
    const total = results.reduce((sum, own) => sum + own.cost, 0);
    const wrong = results.filter((own) => own.isWrong).length;
    const fields = results.length ? [figure(total / results.length), String(wrong)] : ["", ""];
    const cells = [...fields, longRun ? figure(longRun) : ""].map((text) => element("td", {}, text));
    return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
  };
  const agents = problem.agents.map(({ name, risk }, place) =>
    row(name, rounds.map((round) => replayed(problem, round, round.plays[place])), risk));
  byId("played").textContent = `Your ${counted(rounds.length, "round")}`;
  byId("scores").tBodies[0].replaceChildren(
    row("You", Object.values(scores.rounds)), ...agents, row("Lower bound", [], problem.bound));
}

function drawReplay({ problem, round, search, moment }) {
  byId("replay").hidden = !search.isOver;
  byId("waiting").hidden = search.isOver;
  if (!search.isOver) return;
  const names = ["You", ...problem.agents.map(({ name }) => name)];
  const plays = [search, ...round.plays];
  const longest = Math.max(...plays.map(({ moves }) => moves.length));
  const sums = plays.flatMap((play) => replayed(problem, round, play).history.flat());
  const reach = 3 * problem.threshold;
  const range = span([...new Set(sums.map((sum) => Math.round(Math.min(Math.max(sum, -reach), reach))))], 0.12);
  byId("moment").max = longest + 1;
  byId("moment").value = Math.min(moment, longest + 1);
  byId("plays").replaceChildren(...plays.map((play, place) => {
    const own = replayed(problem, round, play, moment);
    const chart = new Chart(
      `The sums of ${names[place]}, step by step`,
      { range: [0, Math.max(longest, 1)], title: "step", isWhole: true },
      { range, title: "sum" },
    );
    const steps = [...own.history.keys()];
    for (const cell of own.cells) {
      chart.line(steps, own.history.map((each) => each[cell]), cell === own.target ? "g thick" : "plain thin");
    }
    own.moves.forEach((move, step) => move.forEach((cell) =>
      chart.dot(step + 1, own.history[step + 1][cell], cell === own.target ? "g" : "plain", 1.5)));
    for (const cell of own.isOver ? [own.target] : own.moves.at(-1) ?? []) {
      chart.label(steps.at(-1), own.sums[cell], String(cell), "ink");
    }
    return element("article", { class: "card" }, element("h3", {}, names[place]), chart.node, element("p", {}, account(own)));
  }));
}

function account(search) {
  const cost = `Cost ${figure(search.cost, 6)}.`;
  if (search.isOver) {
    const answer = search.declared === null ? "Ran out" : `Declared cell ${search.declared}`;
    return `${answer} after ${counted(search.moves.length, "step")}: ${search.isWrong ? "wrong" : "right"}. ${cost}`;
  }
  if (!search.moves.length) return "Nothing is measured yet.";
  const probes = search.moves.at(-1).map((cell) => `cell ${cell} gave ${figure(search.seen[cell].at(-1).value)}`);
  return `Step ${search.moves.length}: ${probes.join(", ")}. ${cost}`;
}
