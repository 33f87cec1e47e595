// The three questions as forms, and any other by its parameters.

import { curl, eventsIn, get, latest, send } from "./api.js";
import {
  button,
  card,
  choice,
  counted,
  downloadButton,
  el,
  empty,
  field,
  form,
  go,
  heading,
  href,
  iso,
  loaded,
  table,
  time,
} from "./dom.js";
import { showButton, stepOf, whatOf, whereOf } from "./event.js";
import { distinctWords, labelled, word } from "./names.js";

const QUESTIONS = new Map([
  ["any", { title: "All events" }],
  [
    "place",
    { title: "At a place (Q1)", label: "Read point", name: "EQ_readPoint", of: (event) => event.readPoint?.id },
  ],
  ["object", { title: "To an object (Q2)", label: "Object", name: "MATCH_epc", of: (event) => event.epcList?.[0] }],
  [
    "container",
    { title: "In a container (Q3)", label: "Container", name: "MATCH_parentID", of: (event) => event.parentID },
  ],
]);
const TIMES = { GE_eventTime: "From (UTC)", LT_eventTime: "Before (UTC)" };
// Each filter's label, and the collection that lists its values.
const FILTERS = {
  EQ_bizStep: ["Step", "bizSteps"],
  EQ_disposition: ["Disposition", "dispositions"],
  EQ_readPoint: ["Read point", "readPoints"],
  EQ_bizLocation: ["Location", "bizLocations"],
};
const ORDERS = [
  ["", "Oldest first"],
  ["eventTime", "Newest first"],
  ["recordTime", "Last captured first"],
];
const PAGE = "nextPageToken";

async function parameterNames() {
  const { parameters } = (await get("openapi.json")).components;
  return Object.values(parameters)
    .filter((each) => each.in === "query")
    .map((each) => [each.name, each.description]);
}

async function existing(ask, { of }) {
  const events = of ? await latest(200, ask === "container" ? { eventType: "AggregationEvent" } : {}) : [];
  return [...new Set(events.map(of ?? String).filter((value) => typeof value === "string"))].slice(0, 50);
}

/** A day alone stands for its start. The picker shows whole seconds, so a finer time is kept unless it is changed. */
function timeField(name, given) {
  const shown = given && !isNaN(new Date(given)) ? iso(given) : "";
  const day = field(TIMES[name], name, shown.slice(0, 10), { type: "date" });
  const clock = field("at", `${name}-clock`, shown.slice(11, 19).replace("00:00:00", ""), {
    type: "time",
    step: 1,
    "aria-label": `${TIMES[name]}: time of day`,
  });
  const typed = () => [day, clock].map((each) => each.querySelector("input").value);
  const first = typed().join();
  const read = ([date, time] = typed()) =>
    typed().join() === first ? given : date && iso(`${date}T${time || "00:00"}Z`);
  return [el("div.pair", day, clock), read];
}

async function filter(name, given) {
  const [label, collection] = FILTERS[name];
  const { member } = await get(collection, { perPage: 500 });
  const values = [...new Set([...member, given].filter(Boolean))];
  const options = /Step|position/.test(name) ? distinctWords(values) : await labelled(values);
  options.sort((a, b) => a[1].localeCompare(b[1]));
  return options.length > 0 && choice(label, name, given ?? "", [["", "Any"], ...options]);
}

async function questionForm(ask, question, asked, options, names) {
  const other = (name = "", value = "") =>
    el(
      "div.row",
      field("Parameter", "name", name, { options: names }),
      field("Its value", "value", value, { kind: "label.wide" }),
    );
  const filtered = Object.keys(FILTERS).filter((name) => name !== question.name);
  const filters = await Promise.all(filtered.map((name) => filter(name, asked.get(name))));
  const times = Object.keys(TIMES).map((name) => [name, ...timeField(name, asked.get(name))]);
  const order = asked.get("orderBy") ?? "";
  const orders = ORDERS.some(([value]) => value === order) ? ORDERS : [...ORDERS, [order, order]];
  const own = [question.name, ...filtered, "orderBy"];
  const others = [...asked].filter(([name]) => ![...own, ...Object.keys(TIMES), PAGE].includes(name));
  const add = () => {
    actions.before(other());
    actions.previousSibling.querySelector("input").focus();
  };
  const actions = el("div.row", el("button.primary", "Ask"), button("Add a parameter", add));
  const submit = (values) => {
    const fixed = own.filter((name) => values.get(name)).map((name) => [name, values.get(name).trim()]);
    const free = values.getAll("name").map((name, index) => [name.trim(), values.getAll("value")[index]]);
    const span = times.map(([name, , read]) => [name, read()]).filter(([, value]) => value);
    go("events", [["ask", ask], ...fixed, ...span, ...free.filter(([name]) => name)]);
  };
  return form(
    submit,
    question.name && field(question.label, question.name, asked.get(question.name), { kind: "label.wide", options }),
    times.map(([, node]) => node),
    filters,
    choice("Sort", "orderBy", order, orders),
    others.map((pair) => other(...pair)),
    actions,
  );
}

export function eventTable(events) {
  const row = (event) => [
    time(event.eventTime),
    stepOf(event),
    whatOf(event),
    word(event.disposition),
    whereOf(event),
    showButton(event),
  ];
  return table(["Time", "Step", "Objects", "Disposition", "Place", "Event"], events.map(row));
}

async function results(ask, asked) {
  const response = await send("events", [...asked]);
  const events = eventsIn(await response.json());
  const token = response.headers.get("Link")?.match(/nextPageToken=([\w-]+)/)?.[1];
  const unpaged = [["ask", ask], ...[...asked].filter(([name]) => name !== PAGE)];
  const paging = [
    asked.has(PAGE) && el("a.button", { href: href("events", unpaged) }, "First page"),
    token && el("a.button", { href: href("events", [...unpaged, [PAGE, token]]) }, "Next page"),
  ];
  if (!events.length) return empty("No event matches.");
  const count = el("span.soft", `${counted(events.length, "event")}${token ? ", and there are more" : ""}`);
  const download = downloadButton("Download all as CSV", "events", unpaged.slice(1), "events.csv");
  return [el("div.row", count, download), eventTable(events), el("div.row", paging)];
}

export function eventsView(asked) {
  const ask = QUESTIONS.has(asked.get("ask")) ? asked.get("ask") : "any";
  const question = QUESTIONS.get(ask);
  asked.delete("ask");
  const tab = ([name, { title }]) =>
    el("a", { href: href("events", { ask: name }), "aria-current": name === ask && "true" }, title);
  const content = async () => {
    const [values, names] = await Promise.all([existing(ask, question), parameterNames()]);
    if (!asked.size && values.length) asked.set(question.name, values[0]);
    if (ask === "container" && asked.size === 1 && asked.has(question.name)) asked.set("eventType", "AggregationEvent");
    const tabs = el("nav", { "aria-label": "Questions" }, [...QUESTIONS].map(tab));
    return [
      el("div.card", tabs, await questionForm(ask, question, asked, await labelled(values), names)),
      card("Results", () => results(ask, asked)),
      card("The same request", el("pre", { tabindex: 0 }, curl("events", [...asked]))),
    ];
  };
  return [
    heading("Events", "What happened at a place, to an object, or in a container."),
    loaded(content, el("div.stack")),
  ];
}
