// Making and filling the page's elements. Text is always set as text, and never as HTML.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// A screen reader repeats a live region whenever it is written, even with the same words.
function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

function swatch(style) {
  return element("span", { class: `swatch ${style}` });
}

function legendKey(style, text) {
  return element("li", {}, swatch(style), text);
}

// The heading is a list of texts and elements.
function tableRow(heading, fields) {
  const cells = fields.map((text) => element("td", {}, text));
  return element("tr", {}, element("th", { scope: "row" }, ...heading), ...cells);
}

// It marks a message as good news or bad. With null it is neither.
function showVerdict(node, isRight) {
  node.classList.toggle("is-right", isRight === true);
  node.classList.toggle("is-wrong", isRight === false);
}

// Keys that are pressed with Ctrl, Cmd or Alt belong to the browser.
function isPlainKey(event) {
  return !event.ctrlKey && !event.metaKey && !event.altKey;
}

// A piece of the page. Its HTML marks the elements that scripts use with `data-part`, and the
// blanks in its sentences with `data-text`.
class View {
  constructor(id) {
    this.node = document.getElementById(id);
  }

  part(name) {
    return this.node.querySelector(`[data-part="${name}"]`);
  }

  fill(texts) {
    for (const [name, text] of Object.entries(texts)) {
      this.node.querySelectorAll(`[data-text="${name}"]`).forEach((blank) => setText(blank, text));
    }
  }

  show(parts) {
    for (const [name, isShown] of Object.entries(parts)) this.part(name).hidden = !isShown;
  }
}
