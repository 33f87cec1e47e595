// The parts that views are built from. Text only ever becomes a text node, never markup.

import { download, query } from "./api.js";

const SHAPES = ["svg", "polyline", "circle", "text"];

export function el(kind, ...content) {
  const [tag, ...classes] = kind.split(".");
  const node = SHAPES.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== null && value !== false) node.setAttribute(name, value);
  }
  return fill(node, content);
}

export function fill(node, ...content) {
  node.replaceChildren(...content.flat(Infinity).filter((each) => each || each === 0));
  return node;
}

export const href = (view, parameters = {}) => `#/${view}${query(parameters)}`;
export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const iso = (time) => new Date(time).toISOString().replace(".000", "");
export const utc = (time) => (isNaN(new Date(time)) ? String(time) : iso(time).slice(0, 19).replace("T", " "));
export const time = (text) => el("time", { datetime: text, title: text }, utc(text));
export const empty = (...content) => el("p.empty", ...content);
export const button = (label, onclick, more = {}) => el("button", { type: "button", onclick, ...more }, label);
export const warnings = (reply) => (reply.warnings ?? []).map((text) => el("p.warning", text));
export const heading = (title, ...about) => el("div", el("h1", title), el("p.soft", ...about));

export function go(view, parameters) {
  const target = href(view, parameters);
  if (location.hash === target) dispatchEvent(new Event("hashchange"));
  else location.hash = target;
}

/** Shows that it is loading, and then what `load` gives, or why it failed. */
export function loaded(load, node = el("div")) {
  const attempt = async () => {
    fill(node, el("p.loading", { role: "status" }, "Loading…"));
    try {
      fill(node, await load());
    } catch (error) {
      const again = !(error.status < 500) && el("div.row", button("Try again", attempt));
      fill(node, el("p.error", { role: "alert" }, error.message), again);
    }
  };
  attempt();
  return node;
}

export function card(title, content) {
  const body = typeof content === "function" ? loaded(content) : content;
  return el("section.card", { "aria-label": title }, el("h2", title), body);
}

/** A card that shows itself only if `load` gives something, or fails. */
export function optionalCard(title, load) {
  const node = card(title, async () => {
    const content = await load().finally(() => (node.hidden = false));
    if (!content) node.remove();
    return content;
  });
  node.hidden = true;
  return node;
}

export function downloadButton(label, path, parameters, name) {
  const outcome = el("div");
  const save = async () =>
    !(await download(path, parameters, name)) && el("p.warning", "The file was cut short by a limit.");
  return [button(label, () => loaded(save, outcome)), outcome];
}

/** Pairs of a name and a value. Those with no value are left out. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return el(
    "dl.facts",
    given.map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
}

/** On a phone, each row is a block of its own. A column with nothing in it is left out. */
export function table(headers, rows) {
  const used = [...headers.keys()].filter((index) => rows.some((row) => row[index] || row[index] === 0));
  const heads = used.map((index) => el("th", { scope: "col" }, headers[index]));
  const cells = (row) => used.map((index) => el("td", { "data-name": headers[index] }, row[index]));
  const lines = rows.map((row) => el("tr", cells(row)));
  return el("div.scroll", { tabindex: 0 }, el("table", el("thead", el("tr", heads)), el("tbody", lines)));
}

/** A list that shows its first few items, and the rest on request. */
export function some(items, count, render, list = el("ul.tree")) {
  const more = () => {
    const shown = list.children.length;
    list.append(...items.slice(shown, shown ? shown + 200 : count).map(render));
    rest.hidden = list.children.length === items.length;
    rest.firstChild.textContent = `Show more (${number(items.length - list.children.length)} left)`;
  };
  const rest = el("div.row", button("", more));
  more();
  return [list, rest];
}

export function form(submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(new FormData(event.target));
  };
  return el("form", { onsubmit }, content);
}

let lists = 0;

/** `options` are values to suggest, each perhaps with a label. */
export function field(label, name, value, { kind = "label", options, ...more } = {}) {
  const list = options && `options-${lists++}`;
  const suggestions = options?.map(([value, text]) => el("option", { value }, text));
  const input = el("input", { name, value, list, spellcheck: "false", autocomplete: "off", ...more });
  return el(kind, label, input, list && el("datalist", { id: list }, suggestions));
}

export function choice(label, name, value, options) {
  const listed = options.map(([each, text]) => el("option", { value: each, selected: each === value }, text));
  return el("label", label, el("select", { name }, listed));
}

export function bars(rows) {
  const most = Math.max(...rows.map((row) => row.value), 1);
  const bar = ({ label, value, text }) => {
    const item = el("li", label, el("span", text ?? number(value)));
    item.style.setProperty("--share", `${(100 * value) / most}%`);
    return item;
  };
  return el("ul.bars", rows.map(bar));
}
