// The times in which readings were out of bounds, with the objects that were there.

import { counted, el, number, some, time, warnings } from "./dom.js";
import { object } from "./names.js";

export const spansOf = (reply) =>
  reply.excursions?.map((each) => [each.start, each.recovered ?? each.end].map(Date.parse));

export function excursionText(each) {
  const minutes = counted(Math.round(each.seconds / 6) / 10, "minute");
  return [`Reached ${number(each.peak)} ${each.uom ?? ""} for ${minutes} from `, time(each.start)];
}

function exposedIn({ exposed }) {
  const list = some(exposed, 10, (name) => el("li", object(name)));
  return exposed.length > 0 && el("details", el("summary", `${counted(exposed.length, "object")} exposed`), list);
}

/** An empty reply stands for no bounds. */
export function excursionList(reply) {
  if (!reply.excursions) return null;
  const item = (each) => el("li", el("span.bad", excursionText(each)), exposedIn(each));
  const none = !reply.warnings.length && el("p.soft", "It stayed within these bounds.");
  return [warnings(reply), reply.excursions.length ? some(reply.excursions, 5, item) : none];
}
