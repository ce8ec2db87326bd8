// One figure against the seconds since the view began, drawn in an <svg> as it comes.
class Chart {
  static BOX = { width: 400, height: 130, left: 40, right: 392, top: 8, bottom: 108 };
  static MOST_POINTS = 2000;

  constructor(svg) {
    this.svg = svg;
    this.points = [];
    this.marks = null;  // the values to rule lines at; by default, a round number above the highest
    svg.setAttribute("viewBox", `0 0 ${Chart.BOX.width} ${Chart.BOX.height}`);
    svg.replaceChildren();
  }

  add(seconds, value) {
    this.points.push([seconds, value]);
    if (this.points.length > Chart.MOST_POINTS) this.points = this.points.filter((_, index) => index % 2 === 0);
    this.draw(Math.max(10, seconds));
  }

  draw(spanS) {
    const { left, right, top, bottom, height } = Chart.BOX;
    const roundUp = 10 * Math.max(1, Math.ceil(Math.max(...this.points.map(([, value]) => value)) / 10));
    const marks = [0, ...(this.marks ?? [roundUp / 2, roundUp])].sort((a, b) => a - b);
    const x = (seconds) => left + ((right - left) * seconds) / spanS;
    const y = (value) => bottom - ((bottom - top) * value) / marks.at(-1);
    const parts = [];
    let labelledAt = Infinity;
    for (const mark of marks) {
      parts.push(this.shape("line", { x1: left, x2: right, y1: y(mark), y2: y(mark) }));
      if (labelledAt - y(mark) < 12) continue;
      labelledAt = y(mark);
      parts.push(this.shape("text", { x: left - 6, y: y(mark) + 4, "text-anchor": "end" }, +mark.toFixed(2)));
    }
    parts.push(
      this.shape("text", { x: left, y: height - 4 }, "0 s"),
      this.shape("text", { x: right, y: height - 4, "text-anchor": "end" }, `${spanS.toFixed(0)} s`),
      this.shape("polyline", { points: this.points.map(([seconds, value]) => [x(seconds), y(value)]).join(" ") }),
    );
    this.svg.replaceChildren(...parts);
  }

  shape(name, attributes, text = "") {
    const shape = document.createElementNS(this.svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
    shape.textContent = text;
    return shape;
  }
}
