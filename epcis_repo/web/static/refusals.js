// Why documents were refused.

import { get } from "./api.js";
import { card, counted, el, empty, field, form, iso, loaded, number, some, time } from "./dom.js";

const LISTED = 200;

export const senderOf = ({ sender }) => [sender?.key, sender?.address].filter(Boolean).join(" at ") || "Not noted";

export function fault({ line, event, eventType, element, message }, lines) {
  const where = [line && `Line ${number(line)}`, event && `event ${number(event)} (${eventType})`, element].filter(
    Boolean,
  );
  const text = lines[line - 1]?.trim() ?? "";
  const start = text.length > 300 ? Math.max(text.indexOf(element?.split("/").at(-1) ?? "") - 100, 0) : 0;
  const quote = `${start ? "…" : ""}${text.slice(start, start + 300)}${text.length > start + 300 ? "…" : ""}`;
  return el(
    "li",
    el("p", where.length > 0 && el("strong", `${where.join(", ")}: `), message),
    quote && el("pre", quote),
  );
}

function refusal(each) {
  const facts = [
    each.fileName && senderOf(each),
    each.size && counted(each.size, "byte"),
    each.userAgent,
    `request ${each.requestID}`,
  ];
  return el(
    "li",
    el(
      "p",
      el("strong", time(each.at), ` · ${each.fileName || senderOf(each)}`),
      " ",
      el("span.bad", each.status),
      ` ${each.detail}`,
    ),
    each.faults.length > 0 && some(each.faults, 3, (one) => fault(one, [])),
    each.repairable && el("p.small", "Repair would take it: send it with ", el("code", "?repair=true"), "."),
    el(
      "p.soft.small",
      each.times > 1 && [`${counted(each.times, "time")} since `, time(each.firstAt), " · "],
      facts.filter(Boolean).join(" · "),
    ),
  );
}

async function listed(day, text) {
  const span = day ? { from: day, to: iso(Date.parse(day) + 864e5) } : {};
  const { refusals } = await get("refusals", { ...span, limit: text ? 2000 : LISTED });
  const found = refusals.filter((each) => JSON.stringify(each).toLowerCase().includes(text.toLowerCase()));
  if (!found.length) return empty(day || text ? "No refusal matches." : "None in the last 14 days.");
  const more = !text && found.length === LISTED && el("p.soft.small", `These are the latest ${LISTED}.`);
  return [some(found, 5, refusal, el("ul.entries")), more];
}

export function refusalsCard() {
  const list = loaded(() => listed("", ""));
  const filter = form(
    (values) => loaded(() => listed(values.get("day"), values.get("text").trim()), list),
    field("Day (UTC)", "day", "", { type: "date" }),
    field("Sender, file or fault", "text", ""),
    el("button", "Filter"),
  );
  return card("Refused documents", el("div.stack", filter, list));
}
