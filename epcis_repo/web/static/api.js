// Requests to the repository. Paths are relative, so the page also works under a proxy's prefix.

const KEY = "epcis-key";

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => (value ? sessionStorage.setItem(KEY, value) : sessionStorage.removeItem(KEY)),
};

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The server answered ${status}.`);
    Object.assign(this, { status, problem });
  }
}

export function query(parameters) {
  const pairs = Array.isArray(parameters) ? parameters : Object.entries(parameters);
  const encoded = (text) => encodeURIComponent(text).replaceAll("%3A", ":").replaceAll("'", "%27");
  const text = pairs
    .filter(([, value]) => value !== undefined && value !== null)
    .map((pair) => pair.map(encoded).join("="))
    .join("&");
  return text && `?${text}`;
}

export async function send(path, parameters = {}, { headers, ...options } = {}) {
  const authorization = key.get() ? { Authorization: `Bearer ${key.get()}` } : {};
  let response;
  try {
    // With no credentials, a 401 does not open the browser's own dialog.
    const settings = { credentials: "omit", headers: { ...authorization, ...headers }, ...options };
    response = await fetch(path + query(parameters), settings);
  } catch {
    throw new Error("The server does not answer.");
  }
  if (response.status === 401) dispatchEvent(new Event("key-needed"));
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

export const get = async (path, parameters) => (await send(path, parameters)).json();
export const about = (epc, what) => `epcs/${encodeURIComponent(epc)}/${what}`;
export const eventsIn = (document) => document.epcisBody.queryResults.resultsBody.eventList;

export async function latest(count, parameters = {}) {
  return eventsIn(await get("events", { ...parameters, orderBy: "eventTime", perPage: count }));
}

/** Returns whether the file is whole. */
export async function download(path, parameters, name) {
  const response = await send(path, [...parameters, ["format", "csv"]]);
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  return response.headers.get("EPCIS-Truncated") !== "true";
}

export function curl(path, parameters) {
  const header = key.get() ? ' -H "Authorization: Bearer $EPCIS_KEY"' : "";
  return `curl${header} '${new URL(path + query(parameters), document.baseURI)}'`;
}
