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
