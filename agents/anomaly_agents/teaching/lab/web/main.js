// The lab as a whole. Its address says which view is open:
//
//   nothing               the start
//   #chapter=stop         a chapter of the guided path, by its name or its number
//   #problem=2&round=7    a round of free play

class Lab {
  constructor({ problems, featured, story }) {
    this.problems = problems.map(unpackedProblem);
    this.featured = this.problems[featured];
    this.story = unpackedStory(story);
    this.store = new Store();
    this.simulator = new Simulator(() => this.drawSoon());
    this.page = new View("page");

    const chapters = [
      ListenChapter,
      EvidenceChapter,
      StopChapter,
      LookChapter,
      RaceChapter,
      TrainedChapter,
    ];
    if (this.problems.some(({ isSimulated }) => isSimulated)) chapters.push(DesignChapter);
    this.chapters = chapters.map((Kind) => new Kind(this));
    this.start = new Start(this);
    this.freePlay = new FreePlay(this);
    this.view = null;

    this.listen();
    this.applyTheme();
    this.open(location.hash);
  }

  listen() {
    document.addEventListener("click", (event) => {
      const link = event.target.closest('a[href^="#"]');
      if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.go(link.getAttribute("href"));
    });
    document.addEventListener("keydown", (event) => this.passToBoard(event));
    window.addEventListener("hashchange", () => this.open(location.hash, { isReturn: true }));
    window.addEventListener("storage", () => {
      this.applyTheme();
      this.drawSoon();
    });
    let width = document.documentElement.clientWidth;
    new ResizeObserver(() => {
      if (document.documentElement.clientWidth !== width) this.drawSoon();
      width = document.documentElement.clientWidth;
    }).observe(document.documentElement);

    this.prefersDark = matchMedia("(prefers-color-scheme: dark)");
    this.prefersDark.onchange = () => this.applyTheme();
    this.page.part("theme").onclick = () => {
      this.store.set("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
      this.applyTheme();
    };
    this.page.part("dismiss").onclick = () => this.tell("");
  }

  // Until something else has the focus, the board answers its keys.
  passToBoard(event) {
    const isShortcut = /^[\ddh]$/i.test(event.key) && isPlainKey(event);
    if (!isShortcut || !this.view.board || !event.target.matches("body, h1")) return;
    this.view.board.focus();
    document.activeElement.dispatchEvent(new KeyboardEvent("keydown", event));
  }

  applyTheme() {
    const chosen = this.store.get("theme");
    const isDark = chosen ? chosen === "dark" : this.prefersDark.matches;
    document.documentElement.dataset.theme = isDark ? "dark" : "light";
    this.page.part("theme").setAttribute("aria-pressed", isDark);
  }

  go(address) {
    this.view.leftAt = window.scrollY;
    try {
      if (address !== (location.hash || "#")) history.pushState(null, "", address);
    } catch {
      // A course site may show the page in a frame that has no address.
    }
    this.open(address);
  }

  open(address, { isReturn = false } = {}) {
    const asked = new URLSearchParams(address.slice(1));
    const before = this.view;
    this.tell("");
    this.view = this.viewFor(asked);
    this.view.open?.(asked);
    if (this.store.isRefused) this.store.keepInHistory();

    for (const view of [this.start, ...this.chapters, this.freePlay]) {
      view.node.hidden = view !== this.view;
    }
    const heading = this.view.node.querySelector("h1");
    document.title =
      this.view === this.start
        ? heading.textContent
        : `${heading.textContent} \u00b7 Find the anomaly`;
    this.draw();
    if (before && before !== this.view) {
      window.scrollTo(0, isReturn ? (this.view.leftAt ?? 0) : 0);
      heading.focus({ preventScroll: true });
    }
  }

  viewFor(asked) {
    const name = asked.get("chapter");
    if (name === null) {
      return asked.has("problem") || asked.has("round") ? this.freePlay : this.start;
    }
    const chapter = this.chapters.find((each, place) =>
      [each.name, String(place + 1)].includes(name),
    );
    if (!chapter) {
      this.tell(`This lab has no chapter ${quoted(name)}, so here is its start.`);
    }
    return chapter ?? this.start;
  }

  // The number from 1 to `count` that an address asks for. If it opens another, it says so.
  numberAsked(asked, name, count, usual = 1) {
    const text = asked.get(name);
    if (text === null) return usual;
    const number = clamp(Math.trunc(Number(text)) || 1, 1, count);
    if (number !== Number(text)) {
      const has = count === 1 ? `only one ${name}` : `${name}s 1 to ${count}`;
      this.tell(
        `There is no ${name} ${quoted(text)}. The lab has ${has}, and opened number ${number}.`,
      );
    }
    return number;
  }

  tell(notice) {
    this.page.fill({ notice });
    this.page.part("notice").classList.toggle("is-empty", !notice);
  }

  // After a new measurement, its marks move into place.
  draw({ isNews = false } = {}) {
    this.simulator.forgetWanted();
    this.view.node.classList.toggle("has-news", isNews);
    this.drawNavigation();
    this.view.draw();
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  drawNavigation() {
    const { page, view } = this;
    const isOnPath = this.chapters.includes(view);
    if (isOnPath) this.lastChapter = view;
    page.part("to-path").href = (this.lastChapter ?? this.start.nextChapter).address;
    page.part("to-path").ariaCurrent = isOnPath ? "page" : null;
    page.part("to-play").href = this.freePlay.address;
    page.part("to-play").ariaCurrent = view === this.freePlay ? "page" : null;
    page.show({ steps: isOnPath, refused: this.store.isRefused });
    drawChapterLinks(page.part("steps").firstElementChild, this, "spoken");
  }
}

const lab = new Lab(JSON.parse(document.getElementById("data").textContent));
