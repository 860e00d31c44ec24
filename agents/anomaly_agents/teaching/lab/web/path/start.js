// The first page: the story in a picture, and the ways in.

const SIGNAL_READINGS = 36;
const SIGNAL_DRAW = 2;

class Start extends View {
  constructor(lab) {
    super("start");
    this.lab = lab;
  }

  get nextChapter() {
    const { chapters } = this.lab;
    return chapters.find(({ state }) => !state.isDone) ?? chapters[0];
  }

  draw() {
    const { lab, nextChapter } = this;
    const hasBegun = nextChapter !== lab.chapters[0];
    this.fill({ begin: hasBegun ? `Go on: ${nextChapter.title}` : "Start the guided path" });
    this.part("begin").href = nextChapter.address;
    this.part("play").href = lab.freePlay.address;
    this.show({ "left-out": !lab.problems.some(({ isSimulated }) => isSimulated) });
    drawChapterLinks(this.part("contents"), lab, "title");
    this.drawSignals(lab.story.problem);
  }

  // What every channel would give, if one could listen to all of them at once.
  drawSignals(problem) {
    const draw = dealerOf(problem)(SIGNAL_DRAW);
    const channels = countTo(problem.cells);
    const loudest = problem.kinds[0].curves.y.at(-1);
    const chart = new Chart(this.part("signals"), {
      description: "The power on each channel over time. One channel is quieter than the others",
      x: { range: [0, SIGNAL_READINGS], title: "time", ticks: [] },
      y: { range: [problem.cells - 0.5, -0.5], title: "channel", ticks: channels },
      aspect: 0.72,
    });
    for (const channel of channels) {
      for (const time of countTo(SIGNAL_READINGS)) {
        const height = 0.48 * Math.min(Math.sqrt(draw.measure(channel, time).value / loudest), 1);
        const style = channel === draw.target ? "g" : "f";
        chart.bar([time + 0.2, time + 0.8], [channel + height, channel - height], style);
      }
    }
    chart.key("f", "busy");
    chart.key("g", "free");
  }
}
