// Shows the view that the address names, and asks for a key when the server wants one.

import { key } from "./api.js";
import { captureView } from "./capture.js";
import { dropCharts } from "./charts.js";
import { el, field, fill, form, heading } from "./dom.js";
import { eventsView } from "./events.js";
import { forgetNames } from "./names.js";
import { objectView } from "./object.js";
import { overview } from "./overview.js";
import { sensorsView } from "./sensors.js";
import { statusView } from "./status.js";

const VIEWS = new Map([
  ["", overview],
  ["events", eventsView],
  ["object", objectView],
  ["sensors", sensorsView],
  ["capture", captureView],
  ["status", statusView],
]);
const main = document.querySelector("main");
const forget = document.querySelector("#forget");
const missing = () => heading("There is no such view", "Choose one above.");

function show() {
  const [, name = "", search] = location.hash.match(/^#\/?([^?]*)\??(.*)/) ?? [];
  const links = [...document.querySelectorAll("header nav a")];
  const current = links.find((link) => link.hash === `#/${name}`);
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  document.title = `${current?.textContent ?? "Not found"} · epcis-repo`;
  document.querySelector("dialog")?.remove();
  forget.hidden = !key.get();
  dropCharts();
  fill(main, (VIEWS.get(name) ?? missing)(new URLSearchParams(search)));
}

function useKey(value) {
  key.set(value);
  forgetNames();
  show();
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
  show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("key-needed", askForKey);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show); // a canvas does not follow the styles
forget.addEventListener("click", () => useKey(null));
show();
