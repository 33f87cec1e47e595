// What the text in the search box stands for. If that is one thing, its own view opens.

import { get } from "./api.js";
import { card, el, empty, heading, href, loaded, table, warnings } from "./dom.js";
import { named } from "./names.js";

const GOODS = ["object", "lot", "product"];
const KINDS = {
  object: "Object",
  lot: "Lot",
  product: "Product",
  readPoint: "Read point",
  bizLocation: "Business location",
  source: "Sender",
  destination: "Recipient",
  transaction: "Order or other paper",
  event: "Event",
};

function viewOf({ kind, id, query }) {
  if (GOODS.includes(kind)) return href("object", { epc: id });
  return href("events", { ask: kind === "readPoint" ? "place" : "any", ...query });
}

async function results(text) {
  const [here, reply] = [location.hash, await get("search", { text })];
  const kinds = reply.matches.map((each) => each.kind).join();
  const isOneThing = reply.matches.length === 1 || kinds === "object,lot"; // an item's page has its lot
  if (isOneThing && !reply.truncated && location.hash === here) {
    location.replace(viewOf(reply.matches[0]));
    return null;
  }
  const row = (each) => [named(each.id, viewOf(each)), KINDS[each.kind], el("code", each.id)];
  const found = reply.matches.length
    ? table(["Name", "What it is", "Identifier"], reply.matches.map(row))
    : empty("No event names this. It may be misspelt, or not captured here. A serial number needs its product.");
  return card("Matches", [warnings(reply), found]);
}

export function searchView(asked) {
  const text = asked.get("text")?.trim();
  const about = "A barcode, a tag, an identifier, a lot number, an order number or a name.";
  return [heading(text ? `Search for ${text}` : "Search", about), text && loaded(() => results(text))];
}
