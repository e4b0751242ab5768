// Calls to the service.

import { saveAs } from "./dom.js";
import { address, key, signInAgain } from "./session.js";

/** A refusal. `field` is the dotted place of the bad input; `status` is 0 if the service did not answer. */
export class Problem extends Error {
  constructor(message, field = null, status = 422) {
    super(message);
    Object.assign(this, { field, status });
  }
}

const silence = () => new Problem("The service does not answer.", null, 0);

export async function request(path, { headers = {}, ...options } = {}) {
  let response;
  try {
    response = await fetch(address(path), { ...options, headers: key() ? { ...headers, Authorization: `Bearer ${key()}` } : headers });
  } catch {
    throw silence();
  }
  if (response.ok) return response;
  if ([502, 503, 504].includes(response.status) && !response.headers.get("Content-Type")?.includes("json")) throw silence(); // a proxy speaks for it
  if (response.status === 401) signInAgain();
  const problem = await response.json().catch(() => ({}));
  throw new Problem(problem.detail ?? `The service answered ${response.status}.`, problem.field, response.status);
}

// A seed may have more digits than a JavaScript number holds, so a long one is kept as text.
const parse = async (response) => JSON.parse((await response.text()).replace(/"seed": ?(\d{16,})(?=[,}])/g, '"seed":"$1"'));

export const get = async (path) => parse(await request(path));

/** Where the browser can, a number that JavaScript would write otherwise, such as 2.0 or a long seed, is sent back as it came. */
export async function getToSendBack(path) {
  const exact = (_, value, context) => (typeof value === "number" && context && String(value) !== context.source ? JSON.rawJSON(context.source) : value);
  const response = await request(path);
  return JSON.rawJSON ? JSON.parse(await response.text(), exact) : parse(response);
}

export async function post(path, body) {
  const options = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  return parse(await request(path, { method: "POST", ...options }));
}

/** Sends a file. A refusal is placed at the option that it names, under `prefix`, or else at the file's `place`. */
export async function upload(path, file, query, place, prefix = "") {
  const options = { method: "POST", body: file, headers: { "Content-Type": "application/octet-stream" } };
  return request(`${path}?${new URLSearchParams(query)}`, options).catch(async ({ message, field, status }) => {
    if (!status) {
      await request("/healthz");
      throw new Problem("The file could not be sent. If it has changed, choose it again.", place);
    }
    if (!field || /^(body|data|systems)\b/.test(field)) throw new Problem(message.replace(/^(body|data|systems): /, ""), place, status);
    throw new Problem(prefix + message, prefix + field, status);
  });
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

let waiting = null;

/** If `problem` is that the service does not answer, calls `then` once it does. */
export function whenItAnswers(problem, then) {
  if (problem?.status !== 0) return;
  waiting ??= (async () => {
    do await pause(1000);
    while (!(await fetch(address("/healthz")).catch(() => null))?.ok);
    waiting = null;
  })();
  waiting.then(then);
}

/** Shows a problem, or none, in an element. That the service does not answer is shown only while it is so. */
export function say(element, problem) {
  element.textContent = problem?.message ?? "";
  whenItAnswers(problem, () => element.textContent === problem.message && say(element, null));
}

/** The service answers 202 while it makes the file. With no `name`, the service gives it. */
export async function download(path, name, options = {}) {
  let response;
  while ((response = await request(path, options)).status === 202) await pause(500);
  saveAs(await response.blob(), name ?? response.headers.get("Content-Disposition").match(/filename="(.+)"/)[1]);
}

/** Calls `step` every so often while the tab is in view, one call at a time, until `signal` aborts. */
export async function poll(step, milliseconds, signal) {
  do {
    await step();
    do await pause(milliseconds);
    while (document.hidden && !signal.aborted);
  } while (!signal.aborted);
}
