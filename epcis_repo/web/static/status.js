// How the repository is doing: its refused and its latest documents, its subscriptions and its shards.

import { get } from "./api.js";
import { fault, eventsOfCapture } from "./capture.js";
import { button, card, counted, el, empty, go, heading, loaded, number, some, table, time, warnings } from "./dom.js";

const LISTED = 100;
const senderOf = ({ sender }) => [sender?.key, sender?.address].filter(Boolean).join(" at ") || "Not noted";

function refusal(each) {
  const facts = [each.size && counted(each.size, "byte"), each.userAgent, `request ${each.requestID}`];
  return el(
    "li",
    el("p", el("strong", time(each.at), ` · ${senderOf(each)}`), " ", el("span.bad", each.status), ` ${each.detail}`),
    each.faults.length > 0 && some(each.faults, 3, (one) => fault(one, [])),
    each.repairable && el("p.small", "Repair would take it: send it with ", el("code", "?repair=true"), "."),
    el(
      "p.soft.small",
      each.times > 1 && [`${counted(each.times, "time")} since `, time(each.firstAt), " · "],
      facts.filter(Boolean).join(" · "),
    ),
  );
}

function outcome({ errors, warnings }) {
  const remarks = [
    errors.length && counted(errors.length, "fault"),
    warnings.length && counted(warnings.length, "warning"),
  ];
  if (!remarks.some(Boolean)) return "Stored";
  const summary = el("summary", `Stored, with ${remarks.filter(Boolean).join(" and ")}`);
  return el(
    "details",
    summary,
    some([...errors, ...warnings], 5, (text) => el("li.small", text)),
  );
}

function captures(list) {
  const events = (each) => (each.events ? el("a", { href: eventsOfCapture(each.at) }, number(each.events)) : "0");
  const rows = list.slice(0, 20).map((each) => [time(each.at), senderOf(each), outcome(each), events(each)]);
  return table(["Recorded", "Sender", "Outcome", "Events"], rows);
}

function lag(seconds) {
  if (!seconds) return seconds === 0 ? "None" : "Not known";
  const [unit, length] = Object.entries({ day: 86400, hour: 3600, minute: 60 }).find(([, each]) => seconds >= each) ?? [
    "second",
    1,
  ];
  return counted(Math.ceil(seconds / length), unit);
}

function subscriptions(list) {
  const row = (each) => [
    each.queryName,
    each.dest,
    lag(each.lagSeconds),
    each.lastNotifiedAt ? time(each.lastNotifiedAt) : "Never",
    each.lastError ? el("span.bad", each.lastError) : "None",
  ];
  return table(["Query", "Delivers to", "Lag", "Last delivered", "Last error"], list.map(row));
}

function shards(list) {
  const row = (each) => [
    each.name === "unsharded" ? "One database, not sharded" : each.name,
    el(each.state === "down" ? "span.bad" : "span", each.state),
    each.events === null ? "Not known" : number(each.events),
    ...(withMembers ? [each.members.map((member) => member.role ?? member.state).join(", ")] : []),
  ];
  const withMembers = list.some((each) => each.members.length);
  return table(["Shard", "State", "Events", ...(withMembers ? ["Members"] : [])], list.map(row));
}

function part(title, list, show, none) {
  if (list === null) return card(title, empty("They cannot be read now."));
  return card(title, list.length ? show(list) : empty(none));
}

export function statusView() {
  const content = async () => {
    const reply = await get("status", { limit: LISTED });
    return [
      warnings(reply),
      part("Shards", reply.shards, shards, "None is known."),
      part(
        "Refused documents",
        reply.refusals,
        (list) => some(list, 5, refusal, el("ul.entries")),
        "None in the last 14 days.",
      ),
      part("Latest captures", reply.captures, captures, "None yet."),
      part("Subscriptions", reply.subscriptions, subscriptions, "There are none."),
      el(
        "div.row",
        button("Refresh", () => go("status")),
      ),
    ];
  };
  return [heading("Status", "What came in, what was refused, and what goes out."), loaded(content, el("div.stack"))];
}
