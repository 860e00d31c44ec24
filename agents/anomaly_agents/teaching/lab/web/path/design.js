// Chapter 7: the student's own policy, on the chart of delay against error.

const MOST_TRIES = 6; // The latest are shown.
const HIGHEST_THRESHOLD = 2; // In units of DGF's.

// What the simulator's rules probe, in words. With several probes, `mixed` is the same as `leader`.
function probingInWords(probes) {
  if (probes === 1) {
    return {
      leader: "the leader",
      closest: "the closest rival",
      mixed: "the leader; when one rival is left, that rival",
      rival: "a random rival",
      turns: "each cell in turn",
      random: "any cell at random",
    };
  }
  return {
    leader: `the ${probes} leading cells`,
    closest: "the closest rivals first",
    rival: "random rivals first",
    turns: `the cells in turn, ${probes} at a time`,
    random: `any ${probes} cells at random`,
  };
}

function distributionsInWords({ kinds }) {
  if (kinds.length > 1) return "The cells differ in their f and g, which free play shows.";
  const [f, g] = [kinds[0].f, kinds[0].g].map(distributionInWords);
  return `Here f is ${f}, and g is ${g}.`;
}

function isDgfsOwn(problem, { rule, threshold }) {
  const ruleOf = (leader) => (dgfConfirms(problem, leader) ? "leader" : "closest");
  const hasItsRule = countTo(problem.cells).every((leader) => ruleOf(leader) === rule);
  const hasItsThreshold = decimal(threshold, 1) === decimal(problem.threshold, 1);
  return hasItsThreshold && (hasItsRule || problem.probes === problem.cells);
}

class DesignChapter extends Chapter {
  constructor(lab) {
    super(lab, "design", { rule: "turns", threshold: 0, tries: [], isZoomed: false });
    this.problem = lab.featured.isSimulated
      ? lab.featured
      : lab.problems.find(({ isSimulated }) => isSimulated);
    this.usualPlace = lab.problems.indexOf(this.problem) + 1;
    this.slider = this.part("threshold");
    this.follow(this.slider, "threshold");

    for (const rule of Object.keys(PROBING_RULES)) {
      const radio = element("input", { type: "radio", name: "rule", value: rule });
      radio.onchange = () => this.keep({ rule });
      this.part("rules").append(
        element(
          "label",
          { class: "choice", "data-part": rule },
          radio,
          element("span", { "data-text": `rule-${rule}` }),
        ),
      );
    }
    lab.problems.forEach(({ name, isSimulated }, place) => {
      const option = element(
        "option",
        { value: place + 1 },
        isSimulated ? name : `${name} (cannot be simulated)`,
      );
      option.disabled = !isSimulated;
      this.part("problem").append(option);
    });
    this.part("problem").onchange = ({ target }) =>
      lab.go(`${this.address}&problem=${target.value}`);
    this.show({ problems: lab.problems.length > 1 });
    this.part("zoom").onchange = ({ target }) => this.keep({ isZoomed: target.checked });
    this.part("run").onclick = () => this.run();
  }

  get key() {
    return `${this.problem.key} ${super.key}`;
  }

  open(asked) {
    const { lab } = this;
    const problem =
      lab.problems[lab.numberAsked(asked, "problem", lab.problems.length, this.usualPlace) - 1];
    if (problem.isSimulated) this.problem = problem;
    else lab.tell("This page cannot simulate the distributions of that problem.");
    this.part("problem").value = lab.problems.indexOf(this.problem) + 1;
    this.slider.max = Math.ceil(HIGHEST_THRESHOLD * this.problem.threshold + 1);
  }

  // They come from the browser's storage, so only those that can be played count.
  triesIn({ tries }) {
    const isPlayable = (each) =>
      Object.hasOwn(probingInWords(this.problem.probes), each?.rule) &&
      each.threshold > 0 &&
      each.threshold <= Number(this.slider.max);
    return tries.filter(isPlayable).slice(-MOST_TRIES);
  }

  run() {
    const tries = this.triesIn(this.state);
    const rule = this.node.querySelector("input[name=rule]:checked").value;
    const threshold = Number(this.slider.value);
    const same = tries.find((each) => each.rule === rule && each.threshold === threshold);
    const number = same?.number ?? Math.max(0, ...tries.map((each) => each.number)) + 1;
    this.keep(
      {
        tries: [...tries.filter((each) => each !== same), { number, rule, threshold }],
        isDone: true,
      },
      { isNews: true },
    );
  }

  drawTask(state) {
    const { problem } = this;
    const words = probingInWords(problem.probes);
    const chosenRule = Object.hasOwn(words, state.rule) ? state.rule : this.fresh.rule;
    for (const rule of Object.keys(PROBING_RULES)) {
      this.fill({ [`rule-${rule}`]: words[rule] ?? "" });
      this.show({ [rule]: rule in words });
    }
    this.part("zoom").checked = state.isZoomed;
    this.node.querySelector(`input[value=${chosenRule}]`).checked = true;

    // The latest comes first, so that it is played first.
    const trials = this.triesIn(state)
      .reverse()
      .map(({ number, rule, threshold }) => ({
        number,
        trial: this.lab.simulator.trial(problem, { rule, threshold }),
      }));
    const latest = trials[0]?.trial;
    const isRunning = Boolean(latest && !latest.isFinished);
    this.show({ progress: isRunning });
    this.part("progress").value = isRunning ? latest.rounds / TRIAL_ROUNDS : 0;
    this.fill({
      rounds: TRIAL_ROUNDS.toLocaleString("en"),
      rules: rulesInWords(problem),
      distributions: distributionsInWords(problem),
      kept: MOST_TRIES,
      switches: switchesInWords(problem),
      usual: decimal(problem.threshold, 1),
      threshold: decimal(this.valueOf(this.slider, state.threshold || problem.threshold), 1),
    });
    this.drawNews(trials[0]);

    const shortly = (rule) => (rule === "mixed" ? "leader, then last rival" : words[rule]);
    const yours = trials
      .filter(({ trial }) => trial.rounds > 0)
      .map(({ number, trial }) => ({
        label: trial === latest ? `You ${number}` : String(number),
        title: `You ${number}: ${shortly(trial.policy.rule)}, gap ${trial.policy.threshold}`,
        style: trial === latest ? "accent" : "accent pale",
        delay: trial.delay.value,
        error: trial.error.value,
        risk: trial.risk.value,
      }));
    const theirs = ["ppo", "dgf", "chernoff"].map((name) => ({
      ...agentPoint(name, problem.agents[name]),
      title: AGENT_NAMES[name],
      risk: problem.agents[name].risk,
    }));
    drawTradeOff(
      this.part("chart"),
      problem,
      [...yours.slice(0, 1), ...theirs, ...yours.slice(1)],
      { tallest: 460, isZoomed: state.isZoomed },
    );
    this.drawTable([...theirs, ...yours]);
  }

  drawNews(latest) {
    if (!latest?.trial.isFinished) {
      showVerdict(this.part("news"), null);
      return this.fill({ news: latest ? "Playing\u2026" : "" });
    }
    const { delay, error, risk } = latest.trial;
    const { dgf } = this.problem.agents;
    const difference = risk.value - dgf.risk;
    const standardError = Math.hypot(risk.standardError, dgf.riskSe);
    const isDgf = isDgfsOwn(this.problem, latest.trial.policy);
    const beatsDgf = !isDgf && difference < 0 && isClear(difference, standardError);
    const sentences = [
      `Your policy ${latest.number} takes ${decimal(delay.value, 1)} steps, and its chance of an`,
      `error is ${chance(error.value)}.`,
      isDgf
        ? "This is DGF itself, so any difference between them is luck."
        : `It costs ${againstDgfInWords(this.problem, difference, standardError)}.`,
    ];
    if (beatsDgf && this.problem.isOfThePaper) {
      sentences.push("DGF is made for long searches, so it can be beaten in a short one.");
    }
    showVerdict(this.part("news"), beatsDgf ? true : null);
    this.fill({ news: sentences.join(" ") });
  }

  drawTable(policies) {
    const row = (title, style, fields) => tableRow([swatch(style), title], fields);
    const rows = policies
      .sort((first, second) => first.risk - second.risk)
      .map(({ title, style, delay, error, risk }) =>
        row(title, style, [decimal(delay, 1), chance(error), meanCost(risk)]),
      );
    const { bound } = this.problem;
    if (bound) rows.unshift(row("Lower bound", "plain pale", ["", "", meanCost(bound)]));
    this.part("table").replaceChildren(...rows);
    this.fill({ luck: luckInWords(this.problem, policies) });
  }

  drawLesson(state) {
    const latest = this.triesIn(state).at(-1);
    const trial = latest && this.lab.simulator.trial(this.problem, latest);
    const wrong =
      trial?.isFinished && `${trial.wrongAnswers} of its ${counted(trial.rounds, "round")}`;
    this.fill({ count: wrong ? `Your latest policy was wrong in ${wrong}.` : "" });
  }
}
