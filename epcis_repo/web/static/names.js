// Names from master data, which stand in for identifiers.

import { get } from "./api.js";
import { el, href } from "./dom.js";

const AT_A_TIME = 100;
const known = new Map();
let waiting = [];

export const forgetNames = () => known.clear();

/** All that is asked for while a view is built goes into a few requests. */
function nameInMasterData(id) {
  if (!known.has(id)) {
    if (!waiting.length) setTimeout(ask);
    known.set(id, new Promise((resolve) => waiting.push([id, resolve])));
  }
  return known.get(id);
}

async function ask() {
  const asked = waiting;
  waiting = [];
  while (asked.length) {
    const batch = asked.splice(0, AT_A_TIME);
    const pairs = batch.map(([id]) => ["id", id]);
    const { names } = await get("names", pairs).catch(() => ({ names: {} }));
    for (const [id, resolve] of batch) resolve(Object.hasOwn(names, id) && names[id]);
  }
}

/** What tells an object or a lot from the others of its product, whose name it shares. */
function ownPart(id) {
  const [, scheme, part] =
    id.match(/^urn:epc:(?:id|class):(sgtin|lgtin):\d+\.\d*\.(.+)$/) ??
    id.match(/^https?:.*\/01\/\d+.*\/(21|10)\/([^/?#]+)/) ??
    id.match(/:product:(lot):class:[^.]*\.[^.]*\.(.+)$/) ??
    [];
  if (!part) return "";
  return ["sgtin", "21"].includes(scheme) ? part : `lot ${part}`;
}

function plain(id) {
  const [, scheme, rest] = id.match(/^urn:epc:(?:id|class|idpat):(\w+):(.+)$/) ?? [];
  const [, own] = id.match(/:(?:product:(?:lot:)?class|product:serial:obj|location:loc|party):[^.]*\.(.+)$/) ?? [];
  if (own) return own; // the seafood industry's, without its owner's long prefix
  if (scheme) return `${scheme.toUpperCase()} ${rest}`;
  const [, path] = id.match(/^https?:\/\/[^/]+((?:\/\d{2,4}\/[^/?#]+)+)$/) ?? [];
  return path ? path.replace(/\/(\d+)\/([^/]+)/g, "($1)$2") : id; // as under a barcode
}

export async function nameOf(id) {
  const [name, part] = [await nameInMasterData(id), ownPart(id)];
  if (!name) return plain(id);
  return name.endsWith(part) && part.length > 3 ? name : `${name} ${part}`.trim();
}

export function named(id, link) {
  const node = el(link ? "a.name" : "span.name", { href: link, title: id }, plain(id));
  nameOf(id).then((name) => (node.textContent = name));
  return node;
}

export const object = (epc) => named(epc, href("object", { epc }));
export const place = (id) => named(id, href("events", { ask: "place", EQ_readPoint: id }));
export const site = (id) => named(id, href("events", { ask: "any", EQ_bizLocation: id }));
export const paper = (id) => el("a", { href: href("events", { ask: "any", transaction: id }), title: id }, word(id));
export const word = (term) =>
  String(term ?? "")
    .replace(/.*[:/#](?=.)/, "")
    .replaceAll("_", " ");
export const labelled = (ids) => Promise.all(ids.map(async (id) => [id, await nameOf(id)]));

/** Each term with its word, and with its whole self where another has that word too. */
export function distinctWords(terms) {
  const groups = Map.groupBy(terms, word);
  const isClear = (term) => groups.get(word(term)).length === 1 || !term.includes(":");
  return terms.map((term) => [term, isClear(term) ? word(term) : `${word(term)} (${term})`]);
}
