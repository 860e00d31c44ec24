// What all chapters share. A chapter sets one task, and shows its lesson once the task is done.
//
// Its words are in the HTML file of the same name. Every figure in them is a blank, which `draw`
// fills in from the problem shown.

// The radio story of the first five chapters, as `story_data` in `problems.py` describes it.
function unpackedStory(story) {
  const entries = Object.entries(story.problems);
  const problems = new Map(
    entries.map(([loudness, each]) => [Number(loudness), unpackedProblem(each)]),
  );
  return {
    ...story,
    problems,
    problem: problems.get(story.opening),
    paper: unpackedProblem(story.paper),
  };
}

class Chapter extends View {
  // `fresh` is the state of a student who has done nothing here yet.
  constructor(lab, name, fresh = {}) {
    super(`chapter-${name}`);
    this.lab = lab;
    this.name = name;
    this.address = `#chapter=${name}`;
    this.title = this.node.querySelector("h1").textContent;
    this.fresh = { isDone: false, ...fresh };
    this.node.append(document.getElementById("chapter-end").content.cloneNode(true));
    this.part("skip").onclick = () => {
      this.keep({ isDone: true });
      this.part("lesson").querySelector("h2").focus();
    };
  }

  get key() {
    return `chapter ${this.name}`;
  }

  get state() {
    const stored = this.lab.store.get(this.key) ?? {};
    const state = { ...this.fresh };
    for (const [name, usual] of Object.entries(this.fresh)) {
      if (stored[name]?.constructor === usual.constructor) state[name] = stored[name];
    }
    return state;
  }

  keep(changes, { isNews = false } = {}) {
    this.lab.store.set(this.key, { ...this.state, ...changes });
    this.lab.draw({ isNews });
    if (isNews) this.showNews();
  }

  // On a phone, what a move gives may lie below the edge of the screen.
  showNews() {
    const behavior = matchMedia("(prefers-reduced-motion: reduce)").matches ? "instant" : "smooth";
    this.endOfNews.scrollIntoView({ block: "nearest", behavior });
  }

  get endOfNews() {
    return this.node.querySelector(".news");
  }

  // The figure follows a slider as it moves, and its value is kept once it is let go.
  follow(slider, name) {
    slider.oninput = () => {
      this.moving = slider;
      this.lab.draw();
    };
    slider.onchange = () => {
      this.moving = null;
      this.keep({ [name]: Number(slider.value) });
    };
  }

  valueOf(slider, kept) {
    if (this.moving !== slider) slider.value = kept;
    return Number(slider.value);
  }

  draw() {
    const { chapters, problems } = this.lab;
    const { state } = this;
    const place = chapters.indexOf(this);
    const next = chapters[place + 1];
    this.fill({
      place: `Chapter ${place + 1} of ${chapters.length}`,
      next: next?.title ?? "Free play",
    });
    this.part("next").href = next?.address ?? addressOfRound(problems.indexOf(this.problem) + 1, 1);
    this.part("next").classList.toggle("primary", state.isDone);
    this.node.classList.toggle("is-done", state.isDone);
    this.show({ lesson: state.isDone, skip: !state.isDone });
    this.drawTask(state);
    if (state.isDone) this.drawLesson(state);
  }
}

// The links are made once, so that the one with the focus keeps it. The titles are shown
// with the style "title", and only read out with "spoken".
function drawChapterLinks(list, { chapters, view }, titleStyle) {
  if (!list.children.length) {
    for (const [place, { address, title }] of chapters.entries()) {
      const link = element(
        "a",
        { href: address, title },
        element("span", { class: "number" }, String(place + 1)),
        element("span", { class: titleStyle }, title),
        element("span", { class: "spoken" }),
      );
      list.append(element("li", {}, link));
    }
  }
  list.querySelectorAll("a").forEach((link, place) => {
    const chapter = chapters[place];
    const { isDone } = chapter.state;
    link.classList.toggle("is-done", isDone);
    link.ariaCurrent = chapter === view ? "step" : null;
    setText(link.lastElementChild, isDone ? "(done)" : "");
  });
}

// How much more common a reading is on one kind of channel than on the other.
function oddsInWords(llr) {
  const [likelier, other] = llr > 0 ? [RADIO.g, "a busy one"] : [RADIO.f, "the free one"];
  const times = figure(Math.exp(Math.abs(llr)), 2);
  if (times === "1") return "about as common on the free channel as on a busy one";
  return `${times} times as common on ${likelier} as on ${other}`;
}
