// How the repository is doing: its refused and its latest documents, its subscriptions and its shards.

import { get } from "./api.js";
import { eventsOfCapture } from "./capture.js";
import { button, card, counted, el, empty, go, heading, loaded, number, some, table, time, warnings } from "./dom.js";
import { refusalsCard, senderOf } from "./refusals.js";

function outcome({ errors, warnings, duplicates, masterData }) {
  const remarks = [
    errors.length && counted(errors.length, "fault"),
    warnings.length && counted(warnings.length, "warning"),
    duplicates && counted(duplicates, "duplicate"),
    masterData && "master data",
  ].filter(Boolean);
  const text = remarks.length ? `Accepted, with ${remarks.join(" and ")}` : "Stored";
  const notes = [...errors, ...warnings];
  const item = (note) => el("li.small", note);
  return notes.length ? el("details", el("summary", text), some(notes, 5, item)) : text;
}

function captures(list) {
  const events = (each) =>
    each.events > each.duplicates
      ? el("a", { href: eventsOfCapture(each.at) }, number(each.events))
      : number(each.events);
  const rows = list.map((each) => [time(each.at), senderOf(each), outcome(each), events(each)]);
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
    [each.queryName, el("div.soft.small", each.subscriptionID)],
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
    const reply = await get("status");
    const delivering = part("Subscriptions", reply.subscriptions, subscriptions, "There are none.");
    const isFailing = reply.subscriptions?.some((each) => each.lastError);
    return [
      warnings(reply),
      part("Shards", reply.shards, shards, "None is known."),
      isFailing && delivering,
      refusalsCard(),
      part("Latest captures", reply.captures, captures, "None yet."),
      !isFailing && delivering,
      el(
        "div.row",
        button("Refresh", () => go("status")),
      ),
    ];
  };
  return [heading("Status", "What came in, what was refused, and what goes out."), loaded(content, el("div.stack"))];
}
