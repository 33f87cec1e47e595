// What the key in this tab may do, so that the page offers nothing else.

import { get } from "./api.js";

const EVERYTHING = { rights: ["capture", "query", "subscribe", "admin"], bounded: false };
let known = EVERYTHING;

export const may = (right) => known.rights.includes(right);
export const seesAll = () => may("query") && !known.bounded;

/** False if a key is needed. If the server does not answer, each view says so itself. */
export async function learnAccess() {
  known = await get("access").catch(() => EVERYTHING);
  return known.rights.length > 0;
}
