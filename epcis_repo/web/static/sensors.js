// A series' roll-ups, at a resolution that follows the zoom.

import { curl, get } from "./api.js";
import { breachesCard } from "./breaches.js";
import { MILLISECONDS, timeChart } from "./charts.js";
import { bars, button, card, choice, counted, el, empty, form, go, heading, iso, loaded, utc } from "./dom.js";
import { excursionList, spansOf } from "./excursions.js";
import { nameOf, word } from "./names.js";

const MOST_POINTS = 900;
const [EARLIEST, LATEST] = ["0001-01-02T00:00:00Z", "9999-12-30T00:00:00Z"].map(Date.parse);
const subjectOf = (series) => (series.readPoint ? { readPoint: series.readPoint } : { deviceID: series.deviceID });
const keyOf = (series) => ({ type: series.type, ...subjectOf(series) });

function chartOf(points, label, options) {
  const numbers = points.filter((point) => "mean" in point);
  if (numbers.length) {
    const drawn = numbers.map(({ start, mean, min, max }) => ({ x: Date.parse(start), y: mean, min, max }));
    return timeChart(label, drawn, options);
  }
  const counts = new Map();
  for (const [text, count] of points.flatMap((point) => Object.entries(point.occurrences ?? {}))) {
    counts.set(text, (counts.get(text) ?? 0) + count);
  }
  return bars(
    [...counts]
      .sort((a, b) => b[1] - a[1])
      .slice(0, 20)
      .map(([text, value]) => ({ label: el("span", text), value })),
  );
}

let pressed = null;

/** A button that has the focus again once the view is redrawn, so that it can be pressed many times. */
function control(label, move) {
  const node = button(label, () => {
    pressed = label;
    move();
  });
  if (pressed === label) {
    pressed = null;
    setTimeout(() => node.focus());
  }
  return node;
}

/** By the limits with which the series was found, if it was. */
async function excursionsIn({ resolution: _, ...request }, asked) {
  const [min, max] = [asked.get("min"), asked.get("max")];
  if (!asked.has("type") || !asked.has("reading") || !(min || max)) return {};
  const [, uom] = JSON.parse(asked.get("reading"));
  return get("sensors/excursions", { ...request, uom, min, max }).catch((error) => ({
    excursions: [],
    warnings: [error.message],
  }));
}

function rollups(series, asked) {
  const [first, last] = [Date.parse(series.first), Date.parse(series.last) + 1000];
  const [from, to] = [Date.parse(asked.get("from")) || first, Date.parse(asked.get("to")) || last];
  const resolution =
    Object.keys(MILLISECONDS).find((name) => (to - from) / MILLISECONDS[name] <= MOST_POINTS) ?? "month";
  const request = { ...keyOf(series), resolution, from: iso(from), to: iso(to) };
  const second = (time) => iso(Math.round(Math.min(Math.max(time, EARLIEST), LATEST) / 1000) * 1000);
  const zoom = (start, end) =>
    go("sensors", {
      ...Object.fromEntries(asked),
      ...keyOf(series),
      from: second(start),
      to: second(Math.max(end, start + 5000)),
    });
  const shifted = (left, right) => () => zoom(from + (to - from) * left, to + (to - from) * right);
  const moves = {
    "Zoom in": shifted(1 / 3, -1 / 3),
    "Zoom out": shifted(-1, 1),
    Earlier: shifted(-0.5, -0.5),
    Later: shifted(0.5, 0.5),
  };
  const controls = Object.entries(moves).map(([label, move]) => control(label, move));
  const chart = async () => {
    const { points } = await get("sensors/rollups", request);
    const judged = await excursionsIn(request, asked);
    if (!points.length) return [empty("There are no readings in this time."), excursionList(judged)];
    const variant = (point) => [point.component, point.uom].filter(Boolean).join(", ");
    const span = [Math.min(from, Date.parse(points[0].start)), to];
    const charts = [...Map.groupBy(points, variant)].map(([name, own]) => [
      name && el("h3", name),
      chartOf(own, "Mean", { span, zoom, tall: true, marks: spansOf(judged) }),
    ]);
    const samples = counted(
      points.reduce((sum, point) => sum + point.samples, 0),
      "reading",
    );
    return [
      charts,
      excursionList(judged),
      el(
        "p.soft.small",
        `${samples} from ${utc(from)} to ${utc(to)}. The band runs from the lowest to the highest. Drag across the chart to zoom.`,
      ),
    ];
  };
  const all = button("Show all", () => go("sensors", keyOf(series)));
  return [
    card(
      `${word(series.type)}, by ${resolution}`.replace(/^./, (letter) => letter.toUpperCase()),
      [loaded(chart), el("div.row", controls, all)],
    ),
    card("The same request", el("pre", { tabindex: 0 }, curl("sensors/rollups", request))),
  ];
}

export function sensorsView(asked) {
  const content = async () => {
    const { series } = await get("sensors/series", { perPage: 1000 });
    const named =
      asked.has("type") && Object.fromEntries(["type", "readPoint", "deviceID"].map((name) => [name, asked.get(name)]));
    const [wanted] = named ? (await get("sensors/series", named)).series : [];
    if (!series.length || (named && !wanted)) return el("div.card", empty("There is no such series of readings yet."));
    const listed = new Map([...series, wanted].filter(Boolean).map((each) => [JSON.stringify(keyOf(each)), each]));
    const label = async ([key, each]) => [key, `${await nameOf(each.readPoint ?? each.deviceID)}: ${word(each.type)}`];
    const options = (await Promise.all([...listed].map(label))).sort((a, b) => a[1].localeCompare(b[1]));
    const length = (each) => Date.parse(each.last) - Date.parse(each.first);
    const telling = (a, b) => /temp/i.test(b.type) - /temp/i.test(a.type) || length(b) - length(a);
    const chosen = wanted ?? series.toSorted(telling)[0];
    const submit = (values) => go("sensors", JSON.parse(values.get("series")));
    const picker = form(
      submit,
      choice("Series", "series", JSON.stringify(keyOf(chosen)), options),
      el("button.primary", "Show"),
    );
    const own = [card("One series", picker), rollups(chosen, asked)];
    return named ? [own, breachesCard(series, asked)] : [breachesCard(series, asked), own];
  };
  return [
    heading("Sensors", "The readings of each place and device, summed up by period."),
    loaded(content, el("div.stack")),
  ];
}
