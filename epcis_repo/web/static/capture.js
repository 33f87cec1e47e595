// Sends a file, shows each fault at its line, and offers the repair.

import { may } from "./access.js";
import { send } from "./api.js";
import { card, counted, el, empty, heading, href, loaded, number, some } from "./dom.js";
import { fault, refusalsCard } from "./refusals.js";

const LARGEST_QUOTED = 32 * 2 ** 20;

async function linesOf(file) {
  const start = new Uint8Array(await file.slice(0, 2).arrayBuffer()).join();
  if (file.size > LARGEST_QUOTED || start === "31,139") return [];
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[start] ?? "utf-8";
  return new TextDecoder(encoding).decode(await file.arrayBuffer()).split("\n");
}

export const eventsOfCapture = (recordTime) =>
  href("events", { ask: "any", GE_recordTime: recordTime, LE_recordTime: recordTime });

async function outcomeOf(file, repair, capture) {
  try {
    const name = encodeURIComponent(file.name.slice(-100).toWellFormed()).replaceAll("'", "%27");
    const request = {
      method: "POST",
      body: file,
      headers: { "Content-Disposition": `attachment; filename*=UTF-8''${name}` },
    };
    const receipt = await (await send("capture", repair ? { repair } : {}, request)).json();
    const job = await (await send(`capture/${receipt.captureID}`)).json();
    const again = receipt.duplicates ? `, and had ${number(receipt.duplicates)} already` : "";
    return [
      el(
        "p",
        { role: "status" },
        el("strong", `Stored ${counted(receipt.stored, "event")}${again}. `),
        receipt.masterData > 0 && `It had ${counted(receipt.masterData, "element")} of master data. `,
        receipt.stored > 0 && may("query") && el("a", { href: eventsOfCapture(job.finishedAt) }, "See them"),
      ),
      some(receipt.warnings, 20, (warning) => el("li", warning)),
    ];
  } catch (error) {
    if (!error.problem?.faults) throw error;
    const lines = await linesOf(file);
    const offer = el("button.primary", { onclick: () => capture(true) }, "Repair and capture");
    return [
      el("p.error", { role: "alert" }, `${error.message.split("\n")[0]} Nothing was stored.`),
      some(error.problem.faults, 20, (each) => fault(each, lines)),
      error.problem.repairable &&
        el("div.row", offer, el("span.soft", "Repair changes only what has one possible meaning, and drops no value.")),
    ];
  }
}

function report(file) {
  const body = el("div");
  const capture = (repair) => loaded(() => outcomeOf(file, repair, capture), body);
  capture(false);
  return card(file.name, body);
}

export function captureView() {
  const reports = el("div.stack", empty("What becomes of each file is shown here."));
  const take = (files) => files.length && reports.replaceChildren(...[...files].map(report));
  const onchange = ({ target }) => {
    take(target.files);
    target.value = "";
  };
  const dragged = (event) => {
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") take(event.dataTransfer.files);
  };
  const zone = el(
    "label.drop",
    { ondragover: dragged, ondragleave: dragged, ondrop: dragged },
    "Drop EPCIS documents here, or choose them",
    el("input", { type: "file", multiple: true, onchange }),
  );
  return [
    heading(
      "Capture",
      "XML or JSON-LD, perhaps gzipped. A document is stored whole or not at all, and is safe to send twice.",
    ),
    zone,
    reports,
    !may("admin") && refusalsCard(), // an admin has them in the status
  ];
}
