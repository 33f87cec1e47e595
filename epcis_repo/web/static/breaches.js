// Every place and device whose readings passed a limit.

import { get } from "./api.js";
import { card, choice, el, empty, field, form, go, href, iso, loaded, number, table, time, warnings } from "./dom.js";
import { distinctWords, named, word } from "./names.js";

/** Of a temperature, until another is given. */
export const usualMax = (type, uom) =>
  (/temp/i.test(type) && { "": "30", CEL: "30", FAH: "86", KEL: "303.15" }[uom ?? ""]) || "";

async function results(request, limits) {
  const reply = await get("sensors/breaches", request);
  const row = ({ readPoint, deviceID, start, end, peak, uom, alarm }) => {
    const series = { type: request.type, readPoint, deviceID, from: start, to: iso(Date.parse(end) + 1), ...limits };
    const name = named(readPoint ?? deviceID, href("sensors", series));
    const facts = [peak !== null && `${number(peak)} ${uom ?? ""}`, alarm && "The device raised an alarm"];
    return [name, el("span.bad", facts.filter(Boolean).join(". ")), time(start), time(series.to)];
  };
  const found = reply.breaches.length
    ? table(["Place or device", "Peak", "From", "To"], reply.breaches.map(row))
    : reply.allClear && empty("None of them passed it.");
  return [warnings(reply), el("p.soft.small", `${number(reply.judged)} series were judged.`), found];
}

/** Each choice is a type with a unit, in which the limits are given. */
export function breachesCard(series, asked) {
  const withUnits = new Set(series.filter((each) => each.uoms.length).map((each) => each.type));
  const kinds = series.flatMap(({ type, uoms }) => (withUnits.has(type) ? uoms : [""]).map((uom) => [type, uom]));
  const types = new Map(distinctWords([...new Set(series.map((each) => each.type))]));
  const labels = new Map(kinds.map(([type, uom]) => [JSON.stringify([type, uom]), `${types.get(type)} ${uom}`.trim()]));
  const rank = (key) => 2 * /temp/i.test(word(JSON.parse(key)[0])) + Boolean(JSON.parse(key)[1]);
  const options = [...labels].sort((a, b) => rank(b[0]) - rank(a[0]) || a[1].localeCompare(b[1]));
  const chosen = labels.has(asked.get("reading")) ? asked.get("reading") : options[0][0];
  const [type, uom] = JSON.parse(chosen);
  const [min, max] = [asked.get("min") ?? "", asked.get("max") ?? usualMax(type, uom)];
  const bound = { kind: "label.narrow", type: "number", step: "any" };
  const controls = form(
    (values) => go("sensors", [...values]),
    choice("Reading", "reading", chosen, options),
    field("Lowest", "min", min, bound),
    field("Highest", "max", max, bound),
    el("button.primary", "Find"),
  );
  const isAsked = asked.has("reading") && (min || max);
  return card(
    "Where a limit was passed",
    el("div.stack", controls, isAsked && loaded(() => results({ type, uom, min, max }, { reading: chosen, min, max }))),
  );
}
