// One event: in a few words, and whole as JSON or XML.

import { eventsIn, get, send } from "./api.js";
import { button, el, iso, loaded, number } from "./dom.js";
import { object, place, site, word } from "./names.js";

const LISTS = ["epcList", "childEPCs", "inputEPCList", "outputEPCList"];
const AMOUNTS = ["quantityList", "childQuantityList", "inputQuantityList", "outputQuantityList"];
const listIn = (event, name) => (Array.isArray(event[name]) ? event[name] : []);

export function objectsOf(event) {
  const classes = AMOUNTS.flatMap((name) => listIn(event, name)).map((each) => each?.epcClass);
  return [...LISTS.flatMap((name) => listIn(event, name)), ...classes].filter((each) => typeof each === "string");
}

export const placeOf = (event) => [event.readPoint?.id, event.bizLocation?.id].find((id) => typeof id === "string");

export function whereOf(event) {
  const id = placeOf(event);
  return id && (id === event.readPoint?.id ? place(id) : site(id));
}

export function stepOf(event) {
  const text = word(event.bizStep) || `${word(event.type).replace(/Event$/, "")} ${word(event.action).toLowerCase()}`;
  return text[0].toUpperCase() + text.slice(1) + (event.errorDeclaration ? " (declared an error)" : "");
}

/** Of many objects it names one, which is among `preferred` if it can be. */
export function whatOf(event, preferred = []) {
  const few = (epcs) => [
    object(epcs.find((each) => preferred.includes(each)) ?? epcs[0]),
    epcs.length > 1 && ` and ${number(epcs.length - 1)} more`,
  ];
  const outputs = objectsOf({ epcList: event.outputEPCList });
  const objects = objectsOf({ ...event, outputEPCList: [] });
  const parent = typeof event.parentID === "string" && object(event.parentID);
  if (!objects.length) return outputs.length ? few(outputs) : parent && ["All in ", parent];
  const way = { ADD: " into ", DELETE: " out of " }[event.action] ?? " in ";
  return [few(objects), parent && [way, parent], outputs.length > 0 && [" made into ", few(outputs)]];
}

function indented(node, margin = "") {
  const text = new XMLSerializer().serializeToString(node.cloneNode(false));
  const escaped = (value) => value.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const [start, end] = [text.replace(/\s*\/>$/, ">"), `</${node.nodeName}>`];
  if (!node.children.length) return margin + start + escaped(node.textContent) + end;
  const inner = [...node.childNodes].map((child) =>
    child.nodeType === Node.ELEMENT_NODE ? indented(child, `${margin}  `) : `${margin}  ${escaped(child.data)}`,
  );
  return [margin + start, ...inner.filter((line) => line.trim()), margin + end].join("\n");
}

/** Not every event has an ID, so it is found among those of its millisecond and its capture. */
async function asXml(event) {
  const moment = (name) => [
    [`GE_${name}`, iso(event[name])],
    [`LT_${name}`, iso(Date.parse(event[name]) + 1)],
  ];
  const asked = [...moment("eventTime"), ...moment("recordTime"), ["perPage", 10000]];
  const text = ({ "@context": _, ...fields }) => JSON.stringify(fields);
  const index = eventsIn(await get("events", asked)).findIndex((each) => text(each) === text(event));
  if (index < 0) throw new Error("The event could not be found again.");
  const reply = await send("events", asked, { headers: { Accept: "application/xml" } });
  const list = new DOMParser().parseFromString(await reply.text(), "application/xml").querySelector("EventList");
  return indented(list.children[index]);
}

function show(event) {
  const body = el("div");
  const forms = { JSON: async () => JSON.stringify(event, null, 2), XML: () => asXml(event) };
  const choose = (name) => {
    for (const each of buttons) each.ariaPressed = each.textContent === name;
    body.replaceChildren(loaded(async () => el("pre", { tabindex: 0 }, await forms[name]())));
  };
  const buttons = Object.keys(forms).map((name) => button(name, () => choose(name)));
  const controls = el(
    "div.row",
    buttons,
    button("Close", () => dialog.close()),
  );
  const dialog = el("dialog.card", { "aria-label": "The event", onclose: () => dialog.remove() }, controls, body);
  choose("JSON");
  document.body.appendChild(dialog).showModal();
}

export const showButton = (event) =>
  button("Show", () => show(event), { "aria-label": `Show the event of ${event.eventTime}` });
