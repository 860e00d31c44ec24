// The cells. They are one stop for the Tab key: arrows move among them, and a digit picks one.

const MOST_COLUMNS = { narrow: 5, wide: 7 };
const CROWDED_FROM = 11; // Cells.

class Board {
  constructor(node, { noun, onPick }) {
    this.node = node;
    this.noun = noun;
    this.onPick = onPick;
    this.buttons = [];
    node.classList.add("board");
    node.setAttribute("role", "toolbar");
    node.setAttribute("aria-label", `${noun}s. Move with the arrow keys, or type a number`);
    node.addEventListener("keydown", (event) => this.answerKey(event));
  }

  // The buttons outlast a round, so that the focus, and a click that has begun, are not lost.
  build(count) {
    this.buttons = countTo(count).map((cell) => {
      const button = element(
        "button",
        { type: "button", class: "cell", tabindex: cell === 0 ? 0 : -1 },
        element("span", { class: "level" }),
        element(
          "span",
          { class: "name" },
          element("span", { class: "noun spoken" }, `${this.noun} `),
          String(cell),
        ),
        element("span", { class: "posterior" }),
        element("span", { class: "spoken" }),
        element("span", { class: "sum" }),
        element("span", { class: "tag" }),
      );
      button.onclick = () => this.onPick(cell);
      button.onfocus = () =>
        this.buttons.forEach((each) => (each.tabIndex = each === button ? 0 : -1));
      return button;
    });
    for (const [width, most] of Object.entries(MOST_COLUMNS)) {
      const rows = Math.ceil(count / most);
      this.node.style.setProperty(`--${width}-columns`, Math.ceil(count / rows));
    }
    this.node.classList.toggle("crowded", count >= CROWDED_FROM);
    this.node.classList.toggle("one-row", count <= MOST_COLUMNS.narrow);
    this.node.replaceChildren(...this.buttons);
  }

  // Each cell has a `headline`, and perhaps a `level` from 0 to 1, a `detail`, a `tag`, the `style`
  // of the tag, `isLatest`, `isPicked` and `isDisabled`. A screen reader also says `spoken`.
  draw(cells) {
    if (this.buttons.length !== cells.length) this.build(cells.length);
    cells.forEach((shown, cell) => {
      const button = this.buttons[cell];
      const [level, , headline, spoken, detail, tag] = button.children;
      level.style.height = `${100 * (shown.level ?? 0)}%`;
      setText(headline, shown.headline);
      setText(spoken, shown.spoken ?? "");
      setText(detail, shown.detail ?? "");
      setText(tag, shown.tag ?? "");
      button.className = `cell ${shown.style ?? ""}`;
      button.classList.toggle("latest", Boolean(shown.isLatest));
      button.setAttribute("aria-disabled", Boolean(shown.isDisabled));
      if (shown.isPicked === undefined) button.removeAttribute("aria-pressed");
      else button.setAttribute("aria-pressed", shown.isPicked);
    });
  }

  focus(cell = this.buttons.findIndex((button) => button.tabIndex === 0)) {
    this.buttons[cell].focus();
  }

  answerKey(event) {
    if (!isPlainKey(event)) return;
    const here = this.buttons.indexOf(event.target);
    const count = this.buttons.length;
    const columns = getComputedStyle(this.node).gridTemplateColumns.split(" ").length;
    const isDigit = /^\d$/.test(event.key);
    const reached = {
      ArrowLeft: (here + count - 1) % count,
      ArrowRight: (here + 1) % count,
      ArrowUp: here - columns,
      ArrowDown: here + columns,
      Home: 0,
      End: count - 1,
    };
    const cell = isDigit ? Number(event.key) : reached[event.key];
    if (!this.buttons[cell]) return;
    event.preventDefault();
    this.focus(cell);
    if (isDigit) this.onPick(cell);
  }
}

// What the board shows of a search: each cell's posterior and sum, and at the end the answer.
function cellsOf(search, { sumWord = "sum", targetWord = "target" } = {}) {
  const { posterior } = search;
  const latest = search.moves.at(-1) ?? [];
  return search.cells.map((cell) => {
    const shown = {
      level: posterior[cell],
      headline: posteriorInWords(search, cell, posterior[cell]),
      detail: signed(search.sums[cell], Math.abs(search.sums[cell]) < 100 ? 2 : 0),
      spoken: `likely, after ${counted(search.seen[cell].length, "probe")}, with ${sumWord}`,
      isLatest: !search.isOver && latest.includes(cell),
      isDisabled: !search.canProbe(cell),
    };
    if (search.isOver && cell === search.draw.target) {
      return { ...shown, tag: targetWord, style: search.isWrong ? "is-target" : "is-right" };
    }
    return cell === search.declared ? { ...shown, tag: "wrong", style: "is-wrong" } : shown;
  });
}

// Floating point gives 0 and 1 long before a cell is really ruled out or in.
function posteriorInWords({ sums }, cell, posterior) {
  const others = sums.filter((_, each) => each !== cell);
  if (sums[cell] === Infinity || others.every((sum) => sum === -Infinity)) return "100%";
  if (sums[cell] === -Infinity || others.includes(Infinity)) return "0%";
  return percent(clamp(posterior, Number.EPSILON, 1 - Number.EPSILON), 1);
}
