// What the repository holds.

import { may, seesAll } from "./access.js";
import { get, latest } from "./api.js";
import { MILLISECONDS, timeChart } from "./charts.js";
import { bars, card, counted, el, empty, heading, href, loaded, number, table, time } from "./dom.js";
import { objectsOf } from "./event.js";
import { eventTable } from "./events.js";
import { object, place, word } from "./names.js";

const megabytes = (bytes) => `${number(Math.round(bytes / 1e5) / 10)} MB`;

/** Objects that make a good first trace: a part that was built into something, else any that was seen last. */
export async function examples() {
  const made = await latest(50, { eventType: "TransformationEvent" });
  const builds = made.filter((event) => event.inputEPCList?.length);
  const events = builds.length ? builds.slice(0, 3) : await latest(20);
  const epcs = [...new Set(events.map((event) => objectsOf(event)[0]).filter(Boolean))].slice(0, 3);
  return (
    epcs.length > 0 &&
    el(
      "p",
      "Follow an object: ",
      epcs.map((epc, index) => [index > 0 && ", ", object(epc)]),
    )
  );
}

function overTime({ events, periods, resolution, shards, leftOut }) {
  if (!events) return empty("There are no events yet. ", el("a", { href: href("capture") }, "Capture a document"), ".");
  const stored = shards.reduce((sum, shard) => sum + shard.dataBytes, 0);
  const figures = [
    ["Events", number(events)],
    ["Data", megabytes(stored)],
    ["Shards", shards.length],
  ];
  const list = el(
    "dl.figures",
    figures.map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
  if (!periods.length) return [list, empty("The events are still being counted.")];
  const half = MILLISECONDS[resolution] / 2;
  const points = periods.map(({ start, events }) => ({ start, x: Date.parse(start) + half, y: events }));
  const span = [points[0].x - half, points.at(-1).x + half];
  const label = `Events in each ${resolution}`;
  const rest = leftOut > 0 && [
    `, without ${counted(leftOut, "event")} from far earlier or later. `,
    el("a", { href: href("", { trim: false }) }, "Show all"),
  ];
  return [list, timeChart(label, points, { span, barWidth: 2 * half }), el("p.soft.small", label, rest)];
}

function commonest(rows, label) {
  return rows.length
    ? bars(rows.map(({ value, events }) => ({ label: label(value), value: events })))
    : empty("None yet.");
}

function shares({ shards, events }) {
  const bar = (shard) => ({
    label: el("span", shard.name === "unsharded" ? "One database, not sharded" : shard.name),
    value: shard.events,
    text: `${Math.round((100 * shard.events) / (events || 1))}% · ${counted(shard.events, "event")}`,
  });
  return bars(shards.map(bar));
}

async function captures() {
  const jobs = await get("capture", { perPage: 5 });
  const notes = (job) => (job.errors.length ? counted(job.errors.length, "fault") : number(job.warnings.length));
  const rows = jobs.map((job) => [time(job.finishedAt), number(job.events), notes(job)]);
  return rows.length ? table(["Recorded", "Events", "Warnings"], rows) : empty("None yet.");
}

/** Totals draw on all events, so a partner's key gets its own latest ones. */
function partnersOverview() {
  const events = async () => {
    const found = await latest(20);
    return found.length ? eventTable(found) : empty("There are no events for your key yet.");
  };
  return [heading("Overview", "The events that your key may see."), loaded(examples), card("Latest events", events)];
}

export function overview(asked) {
  if (!seesAll()) return partnersOverview();
  const ask = () => get("stats", { trim: asked.get("trim") ?? true });
  let stats = ask();
  const from = (show) => async () => show(await stats.catch(() => (stats = ask())));
  const step = (value) => el("a", { href: href("events", { ask: "any", EQ_bizStep: value }) }, word(value));
  return [
    heading("Overview", "Readers report where goods were seen, packed and built into others. Each report is an event."),
    loaded(examples),
    card("Events over time", from(overTime)),
    el(
      "div.columns",
      card(
        "Busiest read points",
        from((all) => commonest(all.commonest.readPoint, place)),
      ),
      card(
        "What happens",
        from((all) => commonest(all.commonest.bizStep, step)),
      ),
      may("capture") && card("Latest captures", captures),
      card("Shards", from(shares)),
    ),
  ];
}
