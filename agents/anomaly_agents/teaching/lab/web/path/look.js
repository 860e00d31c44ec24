// Chapter 4: confirm the leader or clear its rivals, and the point where DGF changes its mind.

const PICTURED_LEAD = 1; // The leader's sum in the picture, where its rivals are at 0.

class LookChapter extends Chapter {
  constructor(lab) {
    super(lab, "look", { loudness: lab.story.opening });
    this.problems = lab.story.problems;
    this.loudnesses = [...this.problems.keys()];
    this.slider = this.part("loudness");
    this.slider.min = this.loudnesses[0];
    this.slider.max = this.loudnesses.at(-1);
    this.follow(this.slider, "loudness");
  }

  confirmsAt(loudness) {
    return dgfConfirms(this.problems.get(loudness), 0);
  }

  keep(changes) {
    const hasCrossed =
      this.confirmsAt(Number(this.slider.value)) !== this.confirmsAt(this.lab.story.opening);
    super.keep(hasCrossed ? { ...changes, isDone: true } : changes);
  }

  drawTask(state) {
    const loudness = this.valueOf(this.slider, state.loudness);
    const problem = this.problems.get(loudness);
    const [confirming, clearing] = problem.rates[0];
    const rivals = problem.cells - 1;
    const confirms = this.confirmsAt(loudness);
    this.fill({
      loudness,
      rivals,
      news:
        `${confirms ? "Confirming" : "Clearing"} is faster in the long run. ` +
        `A probe raises the leader by ${decimal(confirming)} on average. ` +
        `It lowers one rival by ${decimal(rivals * clearing)}, but shared among ` +
        `${rivals} rivals that is ${decimal(clearing)} each.`,
    });
    const range = span(this.problems.get(this.loudnesses.at(-1)).kinds[0].curves.y);
    drawDistributions(this.part("curves"), problem, 0, { words: RADIO, range });
    this.drawPushes(problem, confirms);
  }

  // Each arrow is what one probe does to a sum, on average, if the rivals share their probes.
  drawPushes(problem, confirms) {
    const [confirming, clearing] = problem.rates[0];
    const room = 1.15 * Math.max(confirming, clearing, 1);
    const channels = countTo(problem.cells);
    const middleRival = problem.cells / 2;
    const chart = new Chart(this.part("pushes"), {
      description: "What one probe does to the leader, and to its rivals",
      x: {
        range: [-0.7, problem.cells - 0.4],
        ticks: [0, middleRival],
        written: (tick) => (tick ? "its rivals" : "the leader"),
      },
      y: { range: [-room, PICTURED_LEAD + room], title: "sum, and what one probe does to it" },
    });
    for (const channel of channels) {
      const isLeader = channel === 0;
      const from = isLeader ? PICTURED_LEAD : 0;
      const to = isLeader ? from + confirming : from - clearing;
      const style = `${isLeader ? "g" : "f"} ${isLeader === confirms ? "" : "pale"}`;
      chart.arrow(channel, [from, to], style);
      chart.line([channel - 0.36, channel + 0.36], [from, from], "ink thick");
    }
    chart.label(
      0.25,
      PICTURED_LEAD + confirming,
      `confirm: ${signed(confirming)}${confirms ? " \u2713" : ""}`,
      "g",
      ["right"],
    );
    chart.label(
      middleRival,
      0,
      `clear: ${signed(-clearing)} each${confirms ? "" : " \u2713"}`,
      "f",
      ["above"],
    );
  }

  drawLesson() {
    const { loudnesses } = this;
    const loudness = Number(this.slider.value);
    const rates = (way) => loudnesses.map((each) => this.problems.get(each).rates[0][way]);
    const chart = new Chart(this.part("crossing"), {
      description: "How quickly each way widens the gap, as the busy channels grow louder",
      x: { range: span(loudnesses), title: "how many times as loud", isWhole: true },
      y: {
        range: [0, 1.05 * Math.max(...rates(0), ...rates(1))],
        title: "growth of the gap per probe",
      },
    });
    chart.upright(loudness, "plain thin");
    for (const [way, style] of ["g", "f"].entries()) {
      chart.line(loudnesses, rates(way), style === "f" ? "f dashed" : "g");
      chart.dot(loudness, this.problems.get(loudness).rates[0][way], style, 5);
    }
    chart.key("g stroke", "confirm: D(g\u2016f)");
    chart.key("f stroke dashed", `clear: D(f\u2016g) / (M ${MINUS} 1)`);
    this.fill({
      lastConfirming: Math.max(...loudnesses.filter((each) => this.confirmsAt(each))),
      firstClearing: loudnesses.find((each) => !this.confirmsAt(each)),
    });
  }
}
