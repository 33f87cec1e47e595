// Names from master data, which stand in for identifiers.

import { get } from "./api.js";
import { el, href } from "./dom.js";

const NAMING = /[#:/](name|regulatedProductName|descriptionShort|tradeItemDescription|productName)$/i;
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
    // A key that may not read master data simply gets no names.
    const reply = await get("masterData", { EQ_name: batch.map(([id]) => id).join("|") }).catch(() => null);
    const elements = reply?.vocabularyList.flatMap((each) => each.vocabularyElementList) ?? [];
    for (const [id, resolve] of batch) {
      const attributes = elements.filter((each) => each.id === id).flatMap((each) => each.attributes ?? []);
      resolve(attributes.find((each) => NAMING.test(each.id) && typeof each.attribute === "string")?.attribute);
    }
  }
}

/** The class that an object belongs to, if any, with what tells it from others of that class. */
function classesOf(id) {
  const [, scheme, prefix, rest] = id.match(/^urn:epc:(?:id|class):(\w+):(\d+)\.(.+)$/) ?? [];
  const [, item, serial] = rest?.match(/^(\d*)\.(.+)$/) ?? [];
  if (scheme === "lgtin" && serial) return [[`urn:epc:idpat:sgtin:${prefix}.${item}.*`, `lot ${serial}`]];
  if (["sgtin", "grai"].includes(scheme) && serial) return [[`urn:epc:idpat:${scheme}:${prefix}.${item}.*`, serial]];
  const [, product, part] = id.match(/^(https?:.*\/01\/\d+)\/(?:21|10)\/([^/]+)$/) ?? [];
  return product ? [[product, part]] : [];
}

function plain(id) {
  const [, scheme, rest] = id.match(/^urn:epc:(?:id|class|idpat):(\w+):(.+)$/) ?? [];
  return scheme ? `${scheme.toUpperCase()} ${rest}` : id.replace(/^https?:\/\/[^/]+(?=\/\d\d)/, "");
}

export async function nameOf(id) {
  const candidates = [[id, ""], ...classesOf(id)];
  const names = await Promise.all(candidates.map(([each]) => nameInMasterData(each)));
  const index = names.findIndex(Boolean);
  return index < 0 ? plain(id) : `${names[index]} ${candidates[index][1]}`.trim();
}

export function named(id, link) {
  const node = el(link ? "a.name" : "span.name", { href: link, title: id }, plain(id));
  nameOf(id).then((name) => (node.textContent = name));
  return node;
}

export const object = (epc) => named(epc, href("object", { epc }));
export const place = (id) => named(id, href("events", { ask: "place", EQ_readPoint: id }));
export const word = (term) =>
  String(term ?? "")
    .replace(/.*[:/#](?=.)/, "")
    .replaceAll("_", " ");
export const labelled = (ids) => Promise.all(ids.map(async (id) => [id, await nameOf(id)]));
