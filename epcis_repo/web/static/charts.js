// Charts over time, on Chart.js. The axis is numeric, since its own time axis is in the browser's zone.

import { el, iso, number, utc } from "./dom.js";

export const MILLISECONDS = { second: 1e3, minute: 6e4, hour: 36e5, day: 864e5, month: 2628e6 };
const STEPS = [1, 5, 15, 60, 300, 900, 1800, 3600, 10800, 21600, 86400, 172800, 604800, 1209600].map(
  (each) => each * 1000,
);

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function dropCharts() {
  for (const chart of Object.values(Chart.instances)) chart.destroy();
}

/** Ticks that are at least so far apart, with what labels them. */
function evenTicks(min, max, least) {
  const step = STEPS.find((each) => each >= least);
  const ticks = [];
  for (let value = Math.ceil(min / step) * step; value <= max; value += step) ticks.push({ value });
  const label = (value, index) => {
    const [day, clock] = [iso(value).slice(0, 10), iso(value).slice(11, step < 6e4 ? 19 : 16)];
    return step >= 864e5 ? day : !index || clock === "00:00" ? [clock, day] : clock;
  };
  return [ticks, label];
}

function calendarTicks(min, max, least) {
  const months = Math.ceil(least / MILLISECONDS.month);
  const step = [1, 2, 3, 6].find((each) => each >= months) ?? Math.ceil(months / 12) * 12;
  const ticks = [];
  for (
    const date = new Date(`${iso(min).slice(0, 4)}-01-01`);
    date <= max;
    date.setUTCMonth(date.getUTCMonth() + step)
  ) {
    if (date >= min) ticks.push({ value: date.getTime() });
  }
  return [ticks, (value) => iso(value).slice(0, step < 12 ? 7 : 4)];
}

function timeAxis(min, max, width) {
  const least = (max - min) / Math.max(2, width / 110);
  const [ticks, label] = (least > STEPS.at(-1) ? calendarTicks : evenTicks)(min, max, least);
  return {
    type: "linear",
    min,
    max,
    offset: false,
    afterBuildTicks: (axis) => (axis.ticks = ticks),
    grid: { display: false },
    ticks: { callback: label, maxRotation: 0, autoSkip: false, color: colour("soft") },
  };
}

function marked(spans) {
  const beforeDatasetsDraw = ({ ctx, chartArea, scales }) => {
    ctx.fillStyle = colour("bad-tint");
    for (const span of spans) {
      const [left, right] = span.map((time) => scales.x.getPixelForValue(time));
      ctx.fillRect(left, chartArea.top, Math.max(right - left, 3), chartArea.height);
    }
  };
  return { id: "marks", beforeDatasetsDraw };
}

function zoomOnDrag(frame, chart, zoom) {
  const selection = el("div.selection");
  const at = (event) => event.clientX - frame.getBoundingClientRect().left;
  const ends = (event) => [start, at(event)].sort((a, b) => a - b);
  let start = null;
  frame.onpointerdown = (event) => {
    start = at(event);
    frame.setPointerCapture(event.pointerId);
  };
  frame.onpointermove = (event) => {
    if (start === null) return;
    const [left, right] = ends(event);
    Object.assign(frame.appendChild(selection).style, { left: `${left}px`, width: `${right - left}px` });
  };
  frame.onpointerup = frame.onpointercancel = (event) => {
    const [left, right] = ends(event);
    if (start !== null && event.type === "pointerup" && right - left > 8) {
      zoom(...[left, right].map((pixel) => chart.scales.x.getValueForPixel(pixel)));
    }
    start = null;
    selection.remove();
  };
}

/** Each point has a time `x` and a value `y`, and for a band also `min` and `max`. */
export function timeChart(label, points, { span, barWidth, marks = [], zoom, tall } = {}) {
  const type = barWidth ? "bar" : "line";
  const canvas = el("canvas", { role: "img", "aria-label": label });
  const frame = el(tall ? "div.chart.tall" : "div.chart", canvas);
  const [accent, tint] = [colour("accent"), colour("tint")];
  const line = { borderColor: accent, backgroundColor: accent, borderWidth: type === "bar" ? 0 : 1.5 };
  // A stretch with no readings is dashed.
  const steps = points
    .slice(1)
    .map((point, index) => point.x - points[index].x)
    .sort((a, b) => a - b);
  const isGap = ({ p0, p1 }) => p1.parsed.x - p0.parsed.x > 5 * steps[steps.length >> 1];
  line.segment = { borderDash: (segment) => (isGap(segment) ? [2, 4] : undefined) };
  const datasets = [{ label, data: points, ...line, pointRadius: points.length < 40 ? 2.5 : 0, borderRadius: 3 }];
  for (const edge of "min" in points[0] ? ["max", "min"] : []) {
    const data = points.map((point) => ({ x: point.x, y: point[edge] }));
    const band = { borderWidth: 0, pointRadius: 0, backgroundColor: tint, fill: edge === "min" && "-1" };
    band.segment = { backgroundColor: (segment) => (isGap(segment) ? "transparent" : tint) };
    datasets.push({ label: edge === "min" ? "Lowest" : "Highest", data, ...band });
  }
  const [min, max] = span ?? [points[0].x - 1000, points.at(-1).x + 1000];
  const callbacks = {
    title: ([item]) => utc(item.raw.start ?? item.raw.x),
    label: (item) => `${item.dataset.label}: ${number(item.raw.y)}`,
  };
  // It is drawn once it has a width.
  const watcher = new ResizeObserver(() => {
    if (!frame.clientWidth) return;
    watcher.disconnect();
    const y = { grid: { color: colour("line") }, border: { display: false } };
    const options = {
      animation: false,
      maintainAspectRatio: false,
      locale: "en",
      interaction: { mode: "index", intersect: false },
      plugins: { legend: { display: false }, tooltip: { callbacks, displayColors: false } },
      scales: {
        x: timeAxis(min, max, frame.clientWidth),
        y: { ...y, ticks: { color: colour("soft"), maxTicksLimit: 6 } },
      },
    };
    if (barWidth) datasets[0].barThickness = Math.max((0.85 * (frame.clientWidth - 90) * barWidth) / (max - min), 1);
    const chart = new Chart(canvas, { type, data: { datasets }, options, plugins: [marked(marks)] });
    if (zoom) zoomOnDrag(frame, chart, zoom);
  });
  watcher.observe(frame);
  return frame;
}
