// Uncertain inputs: a row for each, with its observations, its range or its distribution.

import { Problem, upload } from "../api.js";
import { h } from "../dom.js";
import { field, textInput } from "./fields.js";
import { fileInput } from "./files.js";

const HINT = "Numbers that you know only roughly, under the names by which the model takes them. The result then says how far the answer may be off.";
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const KINDS = {
  range: { words: "a range", label: "From, to", example: "0.05, 0.15" },
  file: { words: "a data file", label: "Column", example: "all of them" },
  typed: { words: "typed data", label: "Observations", example: "12, 7, 15, …" },
  distribution: { words: "a distribution", label: "SciPy name and parameters", example: "norm(1.1, 0.05)" },
  earlier: { words: "the earlier job" },
};

/** A comma between digits could be a decimal one, so it separates only where nothing else does. */
function numbers(text, place) {
  const parts = text.trim().split(/[\s;]/.test(text.trim()) ? /,?\s+|\s*;\s*/ : ",").filter(Boolean);
  const odd = parts.find((part) => !NUMBER.test(part));
  if (odd) throw new Problem(`${odd} is not a number. Write decimals with a point, and put a space after each comma`, place);
  return parts.map(Number);
}

/** The kind and the text that show an earlier job's input. */
function shown(given) {
  if (given.low !== undefined) return ["range", `${given.low}, ${given.high}`];
  if (Array.isArray(given.params)) return ["distribution", `${given.distribution}(${given.params.join(", ")})`];
  return ["earlier", ""];
}

function inputRow(name = "", given = null) {
  const kinds = Object.entries(KINDS).filter(([kind]) => kind !== "earlier" || given);
  const [called, text, chosen] = [textInput({ placeholder: "service_times", value: name }), textInput(), fileInput(null)];
  const kind = h("select", { onchange: fit }, kinds.map(([value, { words }]) => h("option", { value }, words)));
  const order = h("select", h("option", { value: "" }, "time order"), h("option", { value: "no" }, "sorted, or no order"));
  const [nameField, textField, fileField, orderField] = [field(null, "Input's name", called), field(null, "", text), field(null, "File of observations", chosen.input), field(null, "They are in", order)];
  if (given) [kind.value, text.value] = shown(given);

  function fit() {
    const { label, example } = KINDS[kind.value];
    [textField.hidden, fileField.hidden, orderField.hidden] = [!label, kind.value !== "file", !["file", "typed"].includes(kind.value)];
    [textField.querySelector("label").textContent, text.placeholder] = [label ?? "", example ?? ""];
  }

  async function value(place) {
    const ordering = order.value ? { in_order: false } : {};
    if (kind.value === "earlier") return given;
    if (kind.value === "typed") return { observed: numbers(text.value, place), ...ordering };
    if (kind.value === "file") {
      if (!chosen.file()) throw new Problem("choose a file", place);
      const { id } = await (await upload("/v1/tables", await chosen.file(), [["allow_empty", "true"]], place, `${place}.`)).json();
      return { table: id, ...(text.value.trim() && { column: text.value.trim() }), ...ordering };
    }
    if (kind.value === "range") {
      const ends = numbers(text.value.replace(" to ", " "), place);
      if (ends.length !== 2) throw new Problem(`write two numbers, as in ${KINDS.range.example}`, place);
      return { low: ends[0], high: ends[1] };
    }
    const [, distribution, params] = text.value.trim().match(/^(\w+)\s*\((.*)\)$/) ?? [];
    if (!distribution) throw new Problem(`write it as in ${KINDS.distribution.example}`, place);
    return { distribution, params: numbers(params.replaceAll(",", " "), place) };
  }

  async function read(taken) {
    for (const each of [nameField, textField]) delete each.dataset.field;
    const name = called.value.trim();
    if (!name && !text.value.trim() && !chosen.file()) return null;
    const place = `uncertain.${name || "unnamed"}${taken.has(name) ? ".again" : ""}`;
    (name && !taken.has(name) && !textField.hidden ? textField : nameField).dataset.field = place;
    if (!name || taken.has(name)) throw new Problem(name ? "another input has this name" : "is required", place);
    return [name, await value(place)];
  }

  fit();
  return { fields: [nameField, field(null, "Known by", kind), fileField, textField, orderField], read };
}

/** `read()` gives the job's `uncertain`, and uploads the files that it names. */
export function uncertainSection(earlier = {}) {
  const [list, rows] = [h("div.stack"), new Set()];
  const more = h("button", { type: "button", onclick: () => add().querySelector("input").focus() }, "Add an uncertain input");

  function add(name, given) {
    const row = inputRow(name, given);
    const remove = () => (rows.delete(row), element.remove(), more.focus());
    const element = h("div.list-row", h("div", row.fields), h("button", { type: "button", "aria-label": "Remove this input", onclick: remove }, "✕"));
    rows.add(row);
    return list.appendChild(element);
  }

  async function read() {
    const found = new Map();
    for (const row of rows) {
      const pair = await row.read(found);
      if (pair) found.set(...pair);
    }
    return found.size ? { uncertain: Object.fromEntries(found) } : {};
  }

  for (const [name, given] of Object.entries(earlier)) add(name, given);
  const element = h("fieldset.field", { "data-field": "uncertain" }, h("legend", "Uncertain inputs"), h("p.hint", HINT), list, h("p.error"), h("div.row", more));
  return { element, read };
}
