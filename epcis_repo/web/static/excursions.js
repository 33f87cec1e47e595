// The times in which readings were out of bounds, with the objects that were there.

import { counted, el, number, some, time, warnings } from "./dom.js";
import { object } from "./names.js";

export const spansOf = (reply) =>
  reply.excursions?.map((each) => [each.start, each.recovered ?? each.end].map(Date.parse));

export function excursionText(each) {
  const minutes = counted(Math.round(each.seconds / 6) / 10, "minute");
  const peak = `${number(each.peak ?? 0)} ${each.uom ?? ""}`;
  const alarm = each.peak === null ? "The device raised an alarm" : `The device raised an alarm at ${peak}`;
  const what = each.alarm ? alarm : `Reached ${peak}`;
  return [`${what} for ${each.cut ? "at least " : ""}${minutes} from `, time(each.start)];
}

function exposedIn({ exposed }) {
  const list = some(exposed, 10, (name) => el("li", object(name)));
  return exposed.length > 0 && el("details", el("summary", `${counted(exposed.length, "object")} exposed`), list);
}

/** An empty reply stands for no bounds. */
export function excursionList(reply) {
  if (!reply.excursions) return null;
  const item = (each) => el("li", el("span.bad", excursionText(each)), exposedIn(each));
  const none = reply.allClear && el("p.soft", "It stayed within these bounds.");
  return [warnings(reply), reply.excursions.length ? some(reply.excursions, 5, item) : none];
}
