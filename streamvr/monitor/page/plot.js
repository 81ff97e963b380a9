// A figure over time. Pointing at it reads off the value at that moment.

import { figure, setText, surface } from "./common.js";

const SPANS_S = [30, 60, 120, 300];
const MARGIN = { left: 32, top: 10, bottom: 16 };

export class Plot {
  #points = [];
  #pointer = null;

  constructor(panel, unit) {
    [this.canvas, this.output, this.note] = ["canvas", "output", "p"].map((tag) => panel.querySelector(tag));
    this.unit = unit;
    this.canvas.onpointermove = ({ offsetX }) => this.#pointAt(offsetX);
    this.canvas.onpointerleave = () => this.#pointAt(null);
    new ResizeObserver(() => this.#draw()).observe(this.canvas);
  }

  /** Each point is {seconds, value, upper}; a null value is a gap. */
  show(points, whyEmpty) {
    this.#points = points.some(({ value }) => value != null) ? points : [];
    setText(this.note, this.#points.length ? "" : whyEmpty);
    this.#draw();
  }

  #pointAt(x) {
    this.#pointer = x;
    this.#draw();
  }

  #draw() {
    const { context, width, height } = surface(this.canvas);
    const points = this.#points;
    if (!points.length) return this.#read(null);
    const style = getComputedStyle(this.canvas);
    const [tone, line, quiet] = ["--tone", "--line", "--quiet"].map((name) => style.getPropertyValue(name));
    const now = points.at(-1).seconds;
    const span = SPANS_S.find((seconds) => seconds >= now - points[0].seconds) ?? SPANS_S.at(-1);
    const top = ceiling(points);
    const [right, floor] = [width - 4, height - MARGIN.bottom];
    const x = (seconds) => Math.max(MARGIN.left, right - ((now - seconds) / span) * (right - MARGIN.left));
    const y = (value) => floor - Math.min(value / top, 1.1) * (floor - MARGIN.top);

    Object.assign(context, { font: `10.5px ${style.fontFamily}`, textAlign: "right", textBaseline: "middle" });
    for (const level of [0, top / 2, top]) {
      context.fillStyle = line;
      context.fillRect(MARGIN.left, Math.round(y(level)), right - MARGIN.left, 1);
      context.fillStyle = quiet;
      context.fillText(level >= 1000 ? `${level / 1000}k` : level, MARGIN.left - 6, y(level));
    }
    context.fillText("now", right, height - 5);
    context.textAlign = "left";
    context.fillText(span > 60 ? `${span / 60} min ago` : `${span} s ago`, MARGIN.left, height - 5);

    const wash = context.createLinearGradient(0, MARGIN.top, 0, floor);
    wash.addColorStop(0, `${tone}50`);
    wash.addColorStop(1, `${tone}05`);
    Object.assign(context, { lineJoin: "round", lineCap: "round", fillStyle: wash });
    for (const run of unbroken(points)) {
      const path = (key) => `M${run.map((point) => [x(point.seconds), y(point[key] ?? point.value)]).join("L")}h.01`;
      context.fill(new Path2D(`${path("value")}V${floor}H${x(run[0].seconds)}Z`));
      Object.assign(context, { strokeStyle: `${tone}70`, lineWidth: 1 }).stroke(new Path2D(path("upper")));
      Object.assign(context, { strokeStyle: tone, lineWidth: 1.75 }).stroke(new Path2D(path("value")));
    }

    const distance = (point) => Math.abs(x(point.seconds) - (this.#pointer ?? right));
    const marked = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
    this.#read(marked.value);
    if (marked.value == null) return;
    context.fillStyle = tone;
    context.arc(x(marked.seconds), y(marked.value), 3, 0, 2 * Math.PI);
    context.fill();
  }

  #read(value) {
    setText(this.output, this.unit === "ms" && value != null ? String(value) : figure(value));
    this.output.dataset.unit = value == null ? "" : this.unit;
  }
}

/** A round number above all but the highest tenth, so that one old spike does not flatten the rest. */
function ceiling(points) {
  const values = points.flatMap(({ value, upper }) => upper ?? value ?? []);
  const usual = values.toSorted((a, b) => a - b)[Math.floor(0.9 * values.length)];
  const needed = 1.15 * Math.max(usual, ...values.slice(-10));
  const power = 10 ** Math.floor(Math.log10(Math.max(needed, 1)));
  return [1, 2, 3, 4, 6, 8, 10].map((step) => step * power).find((round) => round >= needed);
}

function unbroken(points) {
  const runs = [[]];
  for (const point of points) point.value == null ? runs.push([]) : runs.at(-1).push(point);
  return runs.filter((run) => run.length);
}
