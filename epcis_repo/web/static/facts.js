// What leads an object's page: its facts, and where a lot or a product is now.

import { seesAll } from "./access.js";
import { about, get } from "./api.js";
import { button, counted, downloadButton, el, facts, fill, href, number, table, time, warnings } from "./dom.js";
import { named, object, paper, place, site, word } from "./names.js";

const ROWS = 15;
const HOLDERS = { site: "At a site", container: "Packed", shipment: "Under way" };
const STATES = { consumed: "Used up", decommissioned: "Decommissioned" };

export const isClass = (epc) => /^urn:epc:(class|idpat):|:product:(lot:)?class:|\/01\/\d+(\/10\/[^/]+)?$/.test(epc);
const amount = (value, uom) => (value === null ? "Not known" : `${number(value)} ${uom ?? ""}`);
const whereIs = (row) => (row.bizLocation ? site(row.bizLocation) : row.readPoint && place(row.readPoint));
const papers = (ids) => ids?.split(" ").map((id, index) => [index > 0 && ", ", paper(id)]);
const stateOf = (row) => STATES[row.state] ?? HOLDERS[row.holder];

function recallNotice(recall) {
  const isMarked = recall.objects.some((row) => row.recalled && (row.depth === 0 || row.lotID === recall.objects[0].epc));
  const what = recall.kind === "object" ? "An event has marked it" : "Events have marked some of it, or all,";
  return isMarked && el("p.error", el("strong", "Recalled. "), `${what} as recalled.`);
}

async function productFacts(epc) {
  const { vocabularyList = [] } = seesAll() ? await get("masterData", { EQ_name: epc, includeAttributes: true }) : {};
  const attributes = vocabularyList
    .flatMap((each) => each.vocabularyElementList)
    .flatMap((each) => each.attributes ?? []);
  const label = (id) =>
    word(id)
      .replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
      .replace(/^./, (letter) => letter.toUpperCase());
  const plain = attributes.filter((each) => typeof each.attribute !== "object");
  return plain.length > 0 && facts(plain.slice(0, 18).map((each) => [label(each.id), String(each.attribute ?? "")]));
}

export async function factsOf(epc, recall) {
  const isObject = recall.kind === "object";
  const own = isObject ? recall.objects.slice(0, 1) : recall.objects.filter((row) => row.depth === 0);
  const seen = (row) => Date.parse(row.lastSeen) || 0;
  const [row] = own.toSorted((a, b) => seen(b) - seen(a));
  if (!row) return null;
  if (recall.kind === "product") return [recallNotice(recall), await productFacts(epc)];
  const [product, isOne, lot] = [row.product !== epc && row.product, own.length === 1, isObject && row.lotID];
  const lotLink = lot ? href("object", { epc: lot }) : href("search", { text: row.lot });
  const places = new Set(own.map((each) => each.bizLocation ?? each.readPoint).filter(Boolean));
  return [
    recallNotice(recall),
    facts([
      ["Product", product && object(product)],
      ["Lot", row.lot && (!isObject ? row.lot : el("a", { href: lotLink }, row.lot))],
      ["Expiry", row.expiry?.replace(/T00:00:00.*/, "")],
      ["Disposition", word(row.disposition)],
      ["State", isOne && stateOf(row)],
      ["Last place", whereIs(row)],
      ["Last seen", row.lastSeen && time(row.lastSeen)],
      ["Places", !isOne && places.size > 1 && number(places.size)],
      ["Container", isOne && row.container && object(row.container)],
      ["Owner", isOne && row.owner && named(row.owner)],
      ["Recipient", isOne && row.recipient !== row.owner && row.recipient && named(row.recipient)],
      ["Order", isOne && papers(row.order)],
    ]),
    lot && el("div.row", el("a.button", { href: lotLink }, "Recall its lot")),
  ];
}

function balance(each) {
  const parts = { made: "Made", used: "Used", shipped: "Under way", onHand: "On hand", unaccounted: "Unaccounted for" };
  const figures = Object.entries(parts).map(([key, name]) => [name, amount(each[key], each.uom)]);
  return [el("h3", "Balance of ", object(each.epc), each.uncertain && ", which is uncertain"), facts(figures)];
}

function recallTable(rows, download) {
  const cells = (row) => [
    object(row.epc),
    stateOf(row),
    row.state === "present" && amount(row.quantity, row.uom),
    whereIs(row),
    row.container && object(row.container),
    (row.recipient ?? row.owner) && named(row.recipient ?? row.owner),
    papers(row.order),
    row.uncertain && el("span.small", row.uncertain),
  ];
  const headers = ["Object", "State", "Quantity", "Place", "Container", "Party", "Order", "Uncertain"];
  const node = el("div");
  const show = (count) => {
    const more = button(`Show more (${number(rows.length - count)} left)`, () => show(count + 200));
    const actions = el("div.row", rows.length > count && more, download);
    return fill(node, table(headers, rows.slice(0, count).map(cells)), actions);
  };
  return show(ROWS);
}

export function recallOf(epc, recall) {
  const exists = (row) => row.state === "present";
  const placed = recall.objects.filter((row) => row.holder || row.lastSeen || row.uncertain); // but a lot that only heads its items
  const rows = (placed.length ? placed : recall.objects).toSorted(
    (a, b) => exists(b) - exists(a) || a.depth - b.depth || a.epc.localeCompare(b.epc, "en", { numeric: true }),
  );
  const gone = rows.filter((row) => !exists(row)).length;
  const summary = `${counted(rows.length, "row")}${gone ? `, with ${number(gone)} used up or ended` : ""}.`;
  return [
    warnings(recall),
    seesAll() && recall.balances.slice(0, 3).map(balance),
    el("h3", "Where it is now, with all that was made from it"),
    el("p.soft.small", summary),
    recallTable(rows, downloadButton("Download a recall as CSV", about(epc, "recall"), [], "recall.csv")),
  ];
}
