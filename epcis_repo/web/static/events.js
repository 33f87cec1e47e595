// The three questions as forms, and any other by its parameters.

import { curl, eventsIn, get, latest, send } from "./api.js";
import { button, card, counted, el, empty, field, form, go, heading, href, loaded, table, time } from "./dom.js";
import { placeOf, showButton, stepOf, whatOf } from "./event.js";
import { labelled, place } from "./names.js";

const QUESTIONS = new Map([
  [
    "place",
    { title: "At a place (Q1)", label: "Read point", name: "EQ_readPoint", of: (event) => event.readPoint?.id },
  ],
  ["object", { title: "To an object (Q2)", label: "Object", name: "MATCH_epc", of: (event) => event.epcList?.[0] }],
  [
    "container",
    { title: "In a container (Q3)", label: "Container", name: "MATCH_parentID", of: (event) => event.parentID },
  ],
  ["any", { title: "Any query" }],
]);
const TIMES = { GE_eventTime: "From", LT_eventTime: "Before" };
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

function questionForm(ask, question, asked, options, names) {
  const other = (name = "", value = "") =>
    el(
      "div.row",
      field("Parameter", "name", name, { options: names }),
      field("Its value", "value", value, { kind: "label.wide" }),
    );
  const own = [question.name, ...Object.keys(TIMES)];
  const others = [...asked].filter(([name]) => ![...own, PAGE].includes(name));
  const add = () => {
    actions.before(other());
    actions.previousSibling.querySelector("input").focus();
  };
  const actions = el("div.row", el("button.primary", "Ask"), button("Add a parameter", add));
  const submit = (values) => {
    const fixed = own.filter((name) => values.get(name)).map((name) => [name, values.get(name).trim()]);
    const free = values.getAll("name").map((name, index) => [name.trim(), values.getAll("value")[index]]);
    go("events", [["ask", ask], ...fixed, ...free.filter(([name]) => name)]);
  };
  return form(
    submit,
    question.name && field(question.label, question.name, asked.get(question.name), { kind: "label.wide", options }),
    Object.entries(TIMES).map(([name, label]) =>
      field(label, name, asked.get(name), { placeholder: "2025-01-06T00:00:00Z" }),
    ),
    others.length || question.name ? others.map((pair) => other(...pair)) : other(),
    actions,
  );
}

async function results(ask, asked) {
  const response = await send("events", [...asked]);
  const events = eventsIn(await response.json());
  const row = (event) => [
    time(event.eventTime),
    stepOf(event),
    whatOf(event),
    placeOf(event) && place(placeOf(event)),
    showButton(event),
  ];
  const token = response.headers.get("Link")?.match(/nextPageToken=([\w-]+)/)?.[1];
  const unpaged = [["ask", ask], ...[...asked].filter(([name]) => name !== PAGE)];
  const paging = [
    asked.has(PAGE) && el("a.button", { href: href("events", unpaged) }, "First page"),
    token && el("a.button", { href: href("events", [...unpaged, [PAGE, token]]) }, "Next page"),
  ];
  if (!events.length) return empty("No event matches.");
  return [
    el("div.results", table(["Time", "Step", "Objects", "Place", "Event"], events.map(row))),
    el("div.row", el("span.soft", `${counted(events.length, "event")}${token ? ", and there are more" : ""}`), paging),
  ];
}

export function eventsView(asked) {
  const ask = QUESTIONS.has(asked.get("ask")) ? asked.get("ask") : asked.size ? "any" : "place";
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
      el("div.card", tabs, questionForm(ask, question, asked, await labelled(values), names)),
      card("Results", () => results(ask, asked)),
      card("The same request", el("pre", { tabindex: 0 }, curl("events", [...asked]))),
    ];
  };
  return [
    heading("Events", "What happened at a place, to an object, or in a container."),
    loaded(content, el("div.stack")),
  ];
}
