// Elements and small charts. Text is always set as text.

const byId = (id) => document.getElementById(id);
const figure = (number, digits = 3) => String(Number(number.toPrecision(digits)));
const signed = (number) => (number < 0 ? "\u2212" : "+") + Math.abs(number).toFixed(2);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function span(numbers, margin = 0) {
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)];
  const room = high > low ? margin * (high - low) : 1;
  return [low - room, high + room];
}

function ticks([low, high], isWhole) {
  const rough = Math.max((high - low) / 5, isWhole ? 1 : 0);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, place) => (first + place) * step);
}

class Chart {
  static WIDTH = 340;
  static HEIGHT = 210;
  static BOX = { left: 44, right: 322, top: 24, bottom: 170 };

  // Each axis has a range and a title, and perhaps isWhole, isBare, and a way to write its ticks.
  constructor(description, x, y) {
    const { left, right, top, bottom } = Chart.BOX;
    const viewBox = `0 0 ${Chart.WIDTH} ${Chart.HEIGHT}`;
    const scale = ([low, high], from, to) => (value) =>
      from + (to - from) * Math.min(Math.max((value - low) / (high - low), 0), 1);
    this.node = shape("svg", { viewBox, role: "img", "aria-label": description });
    this.x = scale(x.range, left, right);
    this.y = scale(y.range, bottom, top);
    for (const tick of y.isBare ? [] : ticks(y.range, y.isWhole)) {
      const height = this.y(tick);
      this.node.append(shape("line", { class: "grid", x1: left, x2: right, y1: height, y2: height }));
      this.write(left - 5, height + 4, (y.written ?? figure)(tick), "end");
    }
    for (const tick of ticks(x.range, x.isWhole)) {
      this.write(this.x(tick), bottom + 16, figure(tick, 6), "middle");
    }
    this.write((left + right) / 2, bottom + 34, x.title, "middle");
    this.write(2, 12, y.title, "start");
  }

  write(x, y, text, anchor, style = "") {
    this.node.append(shape("text", { x, y, "text-anchor": anchor, class: style }, text));
  }

  line(xs, ys, style) {
    const points = xs.map((x, place) => `${this.x(x).toFixed(1)},${this.y(ys[place]).toFixed(1)}`);
    this.node.append(shape("polyline", { points: points.join(" "), class: style }));
  }

  dot(x, y, style, radius = 3) {
    this.node.append(shape("circle", { cx: this.x(x), cy: this.y(y), r: radius, class: style }));
  }

  label(x, y, text, style, anchor = "start", rise = 6) {
    const shift = { start: 5, middle: 0, end: -5 }[anchor];
    this.write(this.x(x) + shift, this.y(y) - rise, text, anchor, `label ${style}`);
  }
}
