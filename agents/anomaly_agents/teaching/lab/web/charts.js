// A small chart in SVG. It is drawn at the size of its host, so its text is the same size on a
// phone and on a projector. Its colours come from the classes in `charts.css`.

const LETTER_WIDTH = 8; // In pixels, generously.
const LINE_HEIGHT = 16;
const MOST_COVERED = 0.3; // Of a label's area.
const FAR = 50; // In widths of the scale. An infinite value is drawn towards this distance.
const MARKERS = {
  circle: "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
  square: "M-.85-.85h1.7v1.7h-1.7z",
  diamond: "M0-1.25L1.25 0 0 1.25-1.25 0z",
  cross: "M-.7-1L0-.3 .7-1 1-.7 .3 0 1 .7 .7 1 0 .3-.7 1-1 .7-.3 0-1-.7z",
  up: "M0-1.2L1.2 1H-1.2z",
  down: "M0 1.2L1.2-1H-1.2z",
  left: "M-1.2 0L1-1.2V1.2z",
  right: "M1.2 0L-1-1.2V1.2z",
};

// The range of the finite numbers, with a margin that is a share of its width.
function span(numbers, margin = 0) {
  const finite = numbers.filter(Number.isFinite);
  const low = finite.reduce((least, each) => Math.min(least, each), finite[0] ?? 0);
  const high = finite.reduce((most, each) => Math.max(most, each), low);
  const room = high > low ? margin * (high - low) : 1;
  return [low - room, high + room];
}

// Its settings are a `range` and a `title`, and perhaps `isLog`, `isWhole`, its own `ticks`, and
// `written`, a function that writes a tick.
class Axis {
  constructor(settings) {
    Object.assign(this, settings);
    this.written ??= this.isLog ? powerOfTen : (tick) => figure(tick, 9);
  }

  // 0 at the low end and 1 at the high end.
  share(value) {
    const scaled = (each) => (this.isLog ? Math.log10(Math.max(each, 0)) : each);
    const [low, high] = this.range.map(scaled);
    return clamp((scaled(value) - low) / (high - low), -FAR, FAR);
  }

  roundTicks(most) {
    if (this.ticks) return this.ticks;
    const [low, high] = this.isLog ? this.range.map(Math.log10) : this.range;
    const rough = Math.max((high - low) / most, this.isWhole || this.isLog ? 1 : 0);
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
    const first = Math.ceil(low / step - 1e-9);
    const count = Math.floor(high / step + 1e-9) - first + 1;
    const ticks = countTo(count).map((place) => (first + place) * step);
    return this.isLog ? ticks.map((power) => 10 ** power) : ticks;
  }
}

class Chart {
  constructor(host, { description, x, y, aspect = 0.62, tallest = 340 }) {
    this.xAxis = new Axis(x);
    this.yAxis = new Axis(y);
    this.width = Math.max(host.clientWidth, 120);
    const height = Math.round(clamp(aspect * this.width, Math.min(220, tallest), tallest));
    const yTicks = this.yAxis.roundTicks(height / 50);
    const widest = Math.max(0, ...yTicks.map((tick) => this.yAxis.written(tick).length));
    this.left = 10 + widest * LETTER_WIDTH;
    this.right = this.width - 14;
    this.top = y.title ? 30 : 12;
    this.bottom = height - (x.title ? 42 : 24);
    this.taken = []; // The boxes that labels must keep clear of.

    const size = { width: this.width, height, viewBox: `0 0 ${this.width} ${height}` };
    this.svg = shape("svg", { ...size, role: "img", "aria-label": description });
    this.drawAxes(yTicks);
    const box = [this.left, this.top - 2, this.right - this.left + 2, this.bottom - this.top + 4];
    const [left, top, width, inner] = box;
    // What is drawn into this is cut off at the edges of the scales.
    this.plot = shape("svg", { x: left, y: top, width, height: inner, viewBox: box.join(" ") });
    this.svg.append(this.plot);
    this.legend = element("ul", { class: "legend" });
    host.replaceChildren(this.svg, this.legend);
  }

  x(value) {
    return this.left + (this.right - this.left) * this.xAxis.share(value);
  }

  y(value) {
    return this.bottom + (this.top - this.bottom) * this.yAxis.share(value);
  }

  drawAxes(yTicks) {
    const { left, right, bottom, xAxis, yAxis } = this;
    const rule = (style, y) => shape("line", { class: style, x1: left, x2: right, y1: y, y2: y });
    for (const tick of yTicks) {
      this.svg.append(rule("grid", this.y(tick)));
      this.write(left - 7, this.y(tick) + 4, yAxis.written(tick), "end");
    }
    this.svg.append(rule("axis", bottom));
    let free = 0;
    for (const tick of xAxis.roundTicks((right - left) / 50)) {
      const text = xAxis.written(tick);
      const half = (text.length * LETTER_WIDTH) / 2;
      const middle = this.x(tick);
      if (middle - half < free || middle + half > this.width) continue;
      this.write(middle, bottom + 17, text, "middle");
      free = middle + half + 2;
    }
    if (xAxis.title) this.write((left + right) / 2, bottom + 36, xAxis.title, "middle");
    if (yAxis.title) this.write(0, 14, yAxis.title, "start");
  }

  write(x, y, text, anchor, style = "") {
    this.svg.append(shape("text", { x, y, "text-anchor": anchor, class: style }, text));
  }

  key(style, text) {
    this.legend.append(legendKey(style, text));
  }

  points(xs, ys) {
    return xs
      .map((x, place) => `${this.x(x).toFixed(1)},${this.y(ys[place]).toFixed(1)}`)
      .join(" ");
  }

  line(xs, ys, style) {
    this.plot.append(shape("polyline", { points: this.points(xs, ys), class: style }));
  }

  level(y, style) {
    this.line(this.xAxis.range, [y, y], style);
  }

  upright(x, style) {
    this.line([x, x], this.yAxis.range, style);
  }

  // The area under a line.
  area(xs, ys, style) {
    const floor = this.yAxis.range[0];
    const points = this.points([xs[0], ...xs, xs.at(-1)], [floor, ...ys, floor]);
    this.plot.append(shape("polygon", { points, class: style }));
  }

  bar([left, right], [low, high], style) {
    const [x, y] = [this.x(left), this.y(high)];
    const size = { width: this.x(right) - x, height: this.y(low) - y };
    this.plot.append(shape("rect", { x, y, ...size, rx: 2, class: style }));
  }

  // A broad upright arrow, whose tip is exactly at `to`.
  arrow(x, [from, to], style) {
    const [middle, tail, tip] = [this.x(x), this.y(from), this.y(to)];
    const neck = tip + clamp(0.6 * (tail - tip), -16, 16);
    const side = (sign) => [
      [middle + 7 * sign, tail],
      [middle + 7 * sign, neck],
      [middle + 16 * sign, neck],
    ];
    const points = [...side(-1), [middle, tip], ...side(1).reverse()].join(" ");
    this.plot.append(shape("polygon", { points, class: `solid ${style}` }));
  }

  // Labels will keep clear of this line.
  avoid(xs, ys) {
    const places = xs.map((x, place) => this.placeWithin(x, ys[place]));
    places.slice(1).forEach(([x, y], before) => {
      const [fromX, fromY] = places[before];
      const pieces = Math.ceil(Math.hypot(x - fromX, y - fromY) / LINE_HEIGHT) * 2;
      for (const piece of countTo(pieces)) {
        const across = fromX + ((x - fromX) * piece) / pieces;
        const down = fromY + ((y - fromY) * piece) / pieces;
        this.taken.push([across - 1, down - 1, across + 1, down + 1]);
      }
    });
  }

  // The side on which a point is off the scale, or null if it is on it.
  sideBeyond(x, y) {
    const slack = 1e-6;
    if (this.yAxis.share(y) > 1 + slack) return "up";
    if (this.yAxis.share(y) < -slack) return "down";
    if (this.xAxis.share(x) > 1 + slack) return "right";
    return this.xAxis.share(x) < -slack ? "left" : null;
  }

  placeWithin(x, y) {
    return [clamp(this.x(x), this.left, this.right), clamp(this.y(y), this.top, this.bottom)];
  }

  // A point that is off the scale is drawn as an arrowhead at the edge.
  dot(x, y, style, radius = 4, marker = "circle") {
    const side = this.sideBeyond(x, y);
    const [across, down] = this.placeWithin(x, y);
    const size = side ? Math.max(radius, 4) : radius;
    const transform = `translate(${across.toFixed(1)} ${down.toFixed(1)}) scale(${size})`;
    const mark = shape("path", { d: MARKERS[side ?? marker], transform });
    this.svg.append(shape("g", { class: `dot ${style} ${side ? "beyond" : ""}` }, mark));
    if (size >= 4) this.taken.push([across - size, down - size, across + size, down + size]);
  }

  // Text beside a point, wherever it covers the least. A line joins the two if they
  // are far apart, and the text is left out if it could not be read.
  label(x, y, text, style, sides = ["right", "left", "above", "below"]) {
    const [across, down] = this.placeWithin(x, y);
    const [width, height] = [text.length * LETTER_WIDTH, LINE_HEIGHT];
    const boxes = [10, 24].flatMap((away) =>
      sides.map((side) => {
        const [left, top] = {
          right: [across + away, down - height / 2],
          left: [across - away - width, down - height / 2],
          above: [across - width / 2, down - away - height],
          below: [across - width / 2, down + away],
        }[side];
        const within = clamp(left, this.left, this.width - width);
        const under = clamp(top, this.top - 12, this.bottom - height);
        return [within, under, within + width, under + height];
      }),
    );
    const overlaps = boxes.map((box) => total(this.taken.map((other) => overlap(box, other))));
    const least = Math.min(...overlaps);
    if (least > MOST_COVERED * width * height) return;
    const best = boxes[overlaps.indexOf(least)];
    this.taken.push(best);
    if (overlaps.indexOf(least) >= sides.length) {
      const end = { x2: clamp(across, best[0], best[2]), y2: clamp(down, best[1], best[3]) };
      this.plot.append(shape("line", { x1: across, y1: down, ...end, class: `pointer ${style}` }));
    }
    this.write(best[0] + width / 2, best[3] - 3, text, "middle", `label ${style}`);
  }
}

function overlap([left, top, right, bottom], other) {
  const across = Math.min(right, other[2]) - Math.max(left, other[0]);
  const down = Math.min(bottom, other[3]) - Math.max(top, other[1]);
  return Math.max(across, 0) * Math.max(down, 0);
}
