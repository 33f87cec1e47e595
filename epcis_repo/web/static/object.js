// One object's story: its timeline, its temperature, its path, its lineage and its contents.

import { about, get, latest, send } from "./api.js";
import { timeChart } from "./charts.js";
import {
  button,
  card,
  choice,
  counted,
  el,
  empty,
  field,
  form,
  go,
  heading,
  iso,
  loaded,
  number,
  some,
  time,
  utc,
  warnings,
} from "./dom.js";
import { placeOf, showButton, stepOf, whatOf } from "./event.js";
import { map } from "./map.js";
import { named, object, place, word } from "./names.js";
import { examples } from "./overview.js";

const USUAL_MAX = { "": "30", CEL: "30", FAH: "86", KEL: "303.15" }; // of a temperature, until another is given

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

function entry(run) {
  const [{ event, via }] = run;
  const moves = event.parentID || event.type === "TransformationEvent";
  const until = run.length > 1 && ` to ${utc(run.at(-1).event.eventTime)}, ${number(run.length)} times`;
  return el(
    via.length ? "li.inside" : "li",
    el(
      "div.head",
      el("span", el("strong", stepOf(event)), " ", placeOf(event) && place(placeOf(event))),
      showButton(event),
    ),
    el("div.soft.small", time(event.eventTime), until),
    moves && el("div.small", whatOf(event)),
    via.length > 0 &&
      el(
        "div.small",
        via.map((epc) => [el("span.soft", "in "), el("span.chip", object(epc)), " "]),
      ),
  );
}

function timeline(trace) {
  const inside = trace.steps.filter((step) => step.via.length).length;
  const summary = `${counted(trace.steps.length, "event")}${inside ? `, of which ${number(inside)} are of containers that it was in` : ""}.`;
  return [warnings(trace), el("p.soft.small", summary), some(runsOf(trace.steps), 60, entry, el("ol.timeline"))];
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
      if (["value", "minValue", "maxValue", "meanValue"].some((name) => name in report)) types.add(report.type);
    }
  }
  return [...types].sort((a, b) => /temp/i.test(b) - /temp/i.test(a));
}

async function readings(epc, trace, asked) {
  const types = typesIn(trace);
  if (!types.length) return empty("No sensor reported on it, or on a container that it was in.");
  const type = types.includes(asked.get("type")) ? asked.get("type") : types[0];
  const all = (await get("sensors/readings", { type, epc, containers: true })).readings;
  const valuesOf = (each) => [each.value, each.min, each.max].filter((value) => typeof value === "number");
  const numbers = all.filter((each) => valuesOf(each).length && each.state !== "dropped");
  const { uom, component } = numbers[0] ?? {};
  const usual = (/temp/i.test(type) && USUAL_MAX[uom ?? ""]) || "";
  const [min, max] = [asked.get("min") ?? "", asked.get("max") ?? usual];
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
    if (!numbers.length) return empty("Its readings are still being worked out.");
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
    const reply = min || max ? await get("sensors/excursions", { type, epc, min, max, uom, component }) : {};
    const { excursions } = reply;
    const marks = excursions?.map((each) => [each.start, each.recovered ?? each.end].map(Date.parse));
    const sentence = (each) =>
      el(
        "li",
        el("span.bad", `Reached ${number(each.peak)} ${uom ?? ""}`),
        ` for ${counted(Math.round(each.seconds / 6) / 10, "minute")} from `,
        time(each.start),
        `, with ${counted(each.exposed.length, "object")} exposed.`,
      );
    return [
      timeChart(`${word(type)} ${uom ?? ""}`, points, { marks }),
      warnings(reply),
      excursions &&
        (excursions.length ? some(excursions, 5, sentence) : el("p.soft", "It stayed within these bounds.")),
    ];
  };
  return el("div.stack", controls, loaded(chart));
}

async function path(epc) {
  const points = (await get(about(epc, "path"))).features.filter((each) => each.geometry.type === "Point");
  return points.length ? map(points) : empty("No position is known for it.");
}

async function downloadRecall(epc) {
  const response = await send(about(epc, "recall"), { format: "csv" });
  const url = URL.createObjectURL(await response.blob());
  el("a", { href: url, download: "recall.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
  return response.headers.get("EPCIS-Truncated") === "true" && el("p.warning", "The list was cut short by a limit.");
}

async function lineage(epc) {
  const reply = await get(about(epc, "lineage"));
  const item = (each) =>
    el("li", object(each.epc), each.depth > 1 && el("span.soft.small", ` ${each.depth} steps away`));
  const side = (title, list) => list.length > 0 && [el("h3", `${title} (${number(list.length)})`), some(list, 8, item)];
  const outcome = el("div");
  return [
    warnings(reply),
    side("Made from", reply.inputs),
    side("Went into", reply.outputs),
    !reply.inputs.length && !reply.outputs.length && empty("It was not made from anything known, or into anything."),
    el(
      "div.row",
      button("Download a recall as CSV", () => loaded(() => downloadRecall(epc), outcome)),
    ),
    outcome,
  ];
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

/** An emptied container is shown as it was when it was last filled. */
async function contents(epc, asked) {
  const [filled] = await latest(1, { MATCH_parentID: epc, EQ_action: "ADD|OBSERVE" });
  const at = asked.get("at") ?? (filled ? iso(Date.parse(filled.eventTime) + 1) : "");
  const tree = async () => {
    const reply = await get(about(epc, "contents"), { at });
    const inner = [...reply.children, ...(reply.quantities ?? [])];
    return [warnings(reply), inner.length ? some(inner, 20, branch) : empty("Nothing is inside it.")];
  };
  const submit = (values) => go("object", { ...Object.fromEntries(asked), at: values.get("at") });
  const when = (filled || at) && form(submit, field("At", "at", at, { placeholder: "Now" }), el("button", "Look"));
  return el("div.stack", when, loaded(tree));
}

async function story(epc, asked) {
  const trace = await get(about(epc, "trace"));
  // A lot may be known only by the items that were made with its number.
  if (!trace.steps.length && (await get(about(epc, "lineage"))).outputs.length)
    return card("Lineage", () => lineage(epc));
  if (!trace.steps.length)
    return el(
      "div.card",
      empty("No event names this object. Check its spelling, or follow one of these."),
      await examples(),
    );
  const side = [
    card("Sensors", () => readings(epc, trace, asked)),
    card("Path", () => path(epc)),
    card("Lineage", () => lineage(epc)),
    card("Contents", () => contents(epc, asked)),
  ];
  return el("div.columns", card("Timeline", timeline(trace)), el("div.stack", side));
}

export function objectView(asked) {
  const epc = asked.get("epc")?.trim();
  const input = field("An EPC, a lot or a Digital Link", "epc", epc, {
    required: true,
    placeholder: "urn:epc:id:sgtin:…",
  });
  return [
    heading(epc ? named(epc) : "Object", "Where it has been, also while it was packed inside something else."),
    el(
      "div.card",
      form((values) => go("object", [...values]), input, el("button.primary", "Trace")),
    ),
    loaded(async () => (epc ? story(epc, asked) : (await examples()) || empty("There are no events yet."))),
  ];
}
