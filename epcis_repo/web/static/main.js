// Shows the view that the address names, and asks for a key when the server wants one.

import { learnAccess, may, seesAll } from "./access.js";
import { key } from "./api.js";
import { captureView } from "./capture.js";
import { dropCharts } from "./charts.js";
import { el, field, fill, form, go, heading } from "./dom.js";
import { eventsView } from "./events.js";
import { forgetNames } from "./names.js";
import { objectView } from "./object.js";
import { overview } from "./overview.js";
import { searchView } from "./search.js";
import { sensorsView } from "./sensors.js";
import { statusView } from "./status.js";

const mayQuery = () => may("query");
// Each view, with whether this key may use it.
const VIEWS = new Map([
  ["", [overview, mayQuery]],
  ["events", [eventsView, mayQuery]],
  ["object", [objectView, mayQuery]],
  ["search", [searchView, mayQuery]],
  ["sensors", [sensorsView, seesAll]],
  ["capture", [captureView, () => may("capture")]],
  ["status", [statusView, () => may("admin")]],
]);
const main = document.querySelector("main");
const forget = document.querySelector("#forget");
const searchBox = document.querySelector("header form");
const links = [...document.querySelectorAll("header nav a")];
const missing = () => heading("There is no such view", "Choose one above.");
const forbidden = () => heading("Your key may not use this view", "Choose one above.");

function show() {
  const [, asked = "", search] = location.hash.match(/^#\/?([^?]*)\??(.*)/) ?? [];
  const name = asked || mayQuery() ? asked : "capture";
  const current = links.find((link) => link.hash === `#/${name}`);
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  const [view, isAllowed] = VIEWS.get(name) ?? [missing, () => true];
  document.title = `${current?.textContent ?? (view === missing ? "Not found" : "Search")} · epcis-repo`;
  document.querySelector("dialog")?.remove();
  dropCharts();
  fill(main, (isAllowed() ? view : forbidden)(new URLSearchParams(search)));
}

let isLetIn = false;

async function start() {
  isLetIn = await learnAccess();
  for (const link of links) link.hidden = !VIEWS.get(link.hash.slice(2))[1]();
  searchBox.hidden = !mayQuery();
  forget.hidden = !key.get();
  if (isLetIn) show();
  else askForKey();
}

function useKey(value) {
  key.set(value);
  forgetNames();
  fill(main);
  start();
}

function askForKey() {
  if (main.querySelector("[name=key]")) return;
  const input = field("Key", "key", "", { type: "password", required: true, pattern: "\\s*[!-~]+\\s*" });
  fill(
    main,
    heading(
      "This repository needs a key",
      "It is kept in this tab only. Its operator makes one with ",
      el("code", "epcis-repo keys create"),
      ".",
    ),
    key.get() && el("p.error", { role: "alert" }, "That key is not known here, or has been revoked."),
    el(
      "div.card",
      form((values) => useKey(values.get("key").trim()), input, el("button.primary", "Use this key")),
    ),
  );
  input.querySelector("input").focus();
}

addEventListener("hashchange", () => {
  if (!isLetIn) return;
  show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("key-needed", askForKey);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => isLetIn && show()); // a canvas does not follow the styles
forget.addEventListener("click", () => useKey(null));
searchBox.addEventListener("submit", (event) => {
  event.preventDefault();
  go("search", [...new FormData(searchBox)]);
});
start();
