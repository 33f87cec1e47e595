// One object's story: its timeline, its temperature, its path, its lineage and its contents.

import { seesAll } from "./access.js";
import { about, get, latest } from "./api.js";
import { usualMax } from "./breaches.js";
import { timeChart } from "./charts.js";
import {
  card,
  choice,
  counted,
  el,
  empty,
  field,
  fill,
  form,
  go,
  heading,
  iso,
  loaded,
  number,
  optionalCard,
  some,
  time,
  utc,
  warnings,
} from "./dom.js";
import { placeOf, showButton, stepOf, whatOf, whereOf } from "./event.js";
import { excursionList, excursionText, spansOf } from "./excursions.js";
import { factsOf, isClass, recallOf } from "./facts.js";
import { map } from "./map.js";
import { named, object, word } from "./names.js";
import { examples } from "./overview.js";

/** Neighbouring steps that say the same, such as a truck's report each minute, are shown as one. */
function runsOf(steps) {
  const runs = [];
  const gist = ({ event, via }) => JSON.stringify([stepOf(event), event.type, placeOf(event), event.parentID, via]);
  for (const step of steps) {
    if (runs.length && step.event.action === "OBSERVE" && gist(runs.at(-1)[0]) === gist(step)) runs.at(-1).push(step);
    else runs.push([step]);
  }
  return runs;
}

function entry(run, excursions, epc) {
  const [{ event, via }] = run;
  const moves = event.parentID || event.type === "TransformationEvent";
  const end = utc(run.at(-1).event.eventTime);
  const until = run.length > 1 && `${end === utc(event.eventTime) ? "" : ` to ${end}`}, ${number(run.length)} times`;
  return el(
    `li${via.length ? ".inside" : ""}${excursions.length ? ".exposed" : ""}`,
    el("div.head", el("span", el("strong", stepOf(event)), " ", whereOf(event)), showButton(event)),
    el("div.soft.small", time(event.eventTime), until),
    excursions.slice(0, 3).map((each) => el("div.bad.small", excursionText(each))),
    moves && el("div.small", whatOf(event, [...via, epc])),
    via.length > 0 &&
      el(
        "div.small",
        via.map((epc) => [el("span.soft", "in "), el("span.chip", object(epc)), " "]),
      ),
  );
}

/** Each excursion is marked at the first entry that does not end before it, which is where it was reported. */
function timeline(trace, excursions) {
  const runs = runsOf(trace.steps);
  const runOf = (each) =>
    runs.find((run) => Date.parse(run.at(-1).event.eventTime) >= Date.parse(each.start)) ?? runs.at(-1);
  const marks = Map.groupBy(excursions, runOf);
  const inside = trace.steps.filter((step) => step.via.length).length;
  const summary = `${counted(trace.steps.length, "event")}${inside ? `, of which ${number(inside)} are of containers that it was in` : ""}.`;
  const entries = some(runs, 60, (run) => entry(run, marks.get(run) ?? [], trace.epc), el("ol.timeline"));
  return [warnings(trace), el("p.soft.small", summary), entries];
}

/** The sensor types that have numbers in these events, temperatures first. */
function typesIn(trace) {
  const types = new Set();
  for (const { event } of trace.steps) {
    const prefixes = Object.assign(
      {},
      ...[trace["@context"], event["@context"]].flat().filter((each) => typeof each === "object"),
    );
    for (const [key, value] of Object.entries(event)) {
      const [prefix, name] = key.split(":");
      const namespace = Object.hasOwn(prefixes, prefix) && prefixes[prefix];
      if (
        typeof namespace === "string" &&
        /^[\s\d.,;+-]+$/.test(value?.["#text"] ?? JSON.stringify(value).replace(/["[\]]/g, ""))
      ) {
        types.add(namespace.endsWith(`#${name}`) ? namespace : `${namespace}#${name}`);
      }
    }
    for (const report of [event.sensorElementList ?? []].flat().flatMap((each) => each?.sensorReport ?? [])) {
      const says = ["value", "minValue", "maxValue", "meanValue", "exception"].some((name) => name in report);
      if (says && report.type) types.add(report.type);
    }
  }
  return [...types].sort((a, b) => /temp/i.test(b) - /temp/i.test(a));
}

async function readings(epc, trace, asked, mark) {
  const types = typesIn(trace);
  if (!types.length) return null;
  const type = types.includes(asked.get("type")) ? asked.get("type") : types[0];
  const all = (await get("sensors/readings", { type, epc, containers: true })).readings;
  const valuesOf = (each) => [each.value, each.min, each.max].filter((value) => typeof value === "number");
  const numbers = all.filter((each) => valuesOf(each).length && each.state !== "dropped");
  const { uom, component } = numbers[0] ?? {};
  const [min, max] = [asked.get("min") ?? "", asked.get("max") ?? usualMax(type, uom)];
  const bound = { kind: "label.narrow", type: "number", step: "any" };
  const controls = form(
    (values) => go("object", [["epc", epc], ...values]),
    choice(
      "Reading",
      "type",
      type,
      types.map((each) => [each, word(each)]),
    ),
    field(`Lowest ${uom ?? ""}`, "min", min, bound),
    field(`Highest ${uom ?? ""}`, "max", max, bound),
    el("button", "Mark"),
  );
  const chart = async () => {
    const reply = min || max ? await get("sensors/excursions", { type, epc, min, max, uom, component }) : {};
    const { excursions } = reply;
    if (excursions?.length) mark(excursions);
    if (!numbers.length) return [empty("There are no values to draw."), excursionList(reply)];
    const series = numbers.filter((each) => each.uom === uom && each.component === component);
    const points = [...Map.groupBy(series, (each) => each.time)].map(([when, own]) => {
      const values = own.flatMap(valuesOf).sort((a, b) => a - b);
      return {
        x: Date.parse(when),
        y: values.reduce((a, b) => a + b) / values.length,
        min: values[0],
        max: values.at(-1),
      };
    });
    return [timeChart(`${word(type)} ${uom ?? ""}`, points, { marks: spansOf(reply) }), excursionList(reply)];
  };
  return el("div.stack", controls, loaded(chart));
}

async function path(epc) {
  const points = (await get(about(epc, "path"))).features.filter((each) => each.geometry.type === "Point");
  return points.length > 0 && map(points);
}

async function lineage(epc) {
  const reply = await get(about(epc, "lineage"));
  const item = (each) =>
    el("li", object(each.epc), each.depth > 1 && el("span.soft.small", ` ${each.depth} steps away`));
  const side = (title, list) => list.length > 0 && [el("h3", `${title} (${number(list.length)})`), some(list, 8, item)];
  if (!reply.inputs.length && !reply.outputs.length) return null;
  return [warnings(reply), side("Made from", reply.inputs), side("Went into", reply.outputs)];
}

function branch(node) {
  if (node.epcClass) return el("li", `${node.quantity ?? ""} ${node.uom ?? ""} of `, object(node.epcClass));
  const inner = [...node.children, ...(node.quantities ?? [])];
  if (!inner.length) return el("li", object(node.epc));
  const open = ({ target }) => target.children.length === 1 && target.append(...some(inner, 20, branch));
  return el(
    "li.branch",
    el(
      "details",
      { ontoggle: open },
      el("summary", object(node.epc), el("span.soft.small", ` holds ${number(inner.length)}`)),
    ),
  );
}

/** A partner may know what a container held, and not how that got in. */
async function shipmentOf(epc, trace) {
  const contents = !seesAll() && (await get(about(epc, "contents")));
  return (contents.children?.length || contents.quantities) && trace.steps.at(-1)?.event;
}

/** An emptied container is shown as it was when it was last filled. A partner has that event only in the trace. */
async function contents(epc, trace, asked) {
  const fills = ({ event, via }) => !via.length && event.parentID === epc && event.action !== "DELETE";
  const [stored] = await latest(1, { MATCH_parentID: epc, EQ_action: "ADD|OBSERVE" });
  const filled = stored ?? trace.steps.findLast(fills)?.event ?? (await shipmentOf(epc, trace));
  if (!filled) return null;
  const at = asked.get("at") ?? iso(Date.parse(filled.eventTime) + 1);
  const tree = async () => {
    const reply = await get(about(epc, "contents"), { at });
    const inner = [...reply.children, ...(reply.quantities ?? [])];
    return [warnings(reply), inner.length ? some(inner, 20, branch) : empty("Nothing is inside it.")];
  };
  const submit = (values) => go("object", { ...Object.fromEntries(asked), at: values.get("at") });
  const when = form(submit, field("At", "at", at, { placeholder: "Now" }), el("button", "Look"));
  return el("div.stack", when, loaded(tree));
}

async function story(typed, asked, title) {
  const trace = await get(about(typed, "trace"));
  const { epc } = trace;
  fill(title, named(epc));
  const recall = get(about(epc, "recall"));
  if (!trace.steps.length && !(await recall).objects.length) {
    const advice = "No event names this. It may be misspelt, or not captured here. A serial number needs its product.";
    return el("div.card", empty(advice), await examples());
  }
  const entries = el("div", timeline(trace, []));
  const side = [
    optionalCard("Sensors", () => readings(epc, trace, asked, (found) => fill(entries, timeline(trace, found)))),
    optionalCard("Contents", () => contents(epc, trace, asked)),
    optionalCard("Lineage", () => lineage(epc)),
    seesAll() && optionalCard("Path", () => path(epc)),
  ];
  const recallCard = card("Recall", async () => recallOf(epc, await recall));
  return el(
    "div.stack",
    !seesAll() && el("p.warning", "Your key sees only its own events. Later ones, such as a recall, may be hidden."),
    optionalCard("Facts", async () => factsOf(epc, await recall)),
    isClass(epc) && recallCard,
    el("div.columns", trace.steps.length > 0 && card("Timeline", entries), el("div.stack", side)),
    !isClass(epc) && recallCard,
  );
}

export function objectView(asked) {
  const epc = asked.get("epc")?.trim();
  if (epc) {
    const top = heading(epc, el("code", epc));
    return [top, loaded(() => story(epc, asked, top.firstChild))];
  }
  const input = field("A barcode, a tag, an identifier or a lot number", "text", "", { required: true });
  const submit = (values) => go("search", [...values]);
  return [
    heading("Object", "Where it has been, also while it was packed inside something else."),
    el("div.card", form(submit, input, el("button.primary", "Trace"))),
    loaded(async () => (await examples()) || empty("There are no events yet.")),
  ];
}
