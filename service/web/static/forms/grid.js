// A grid of systems, or a space to search: a row for each parameter, with its values.

import { Problem } from "../api.js";
import { fill, h } from "../dom.js";
import { plural } from "../format.js";
import { field, textInput } from "./fields.js";
import { axisText, axisValues, decisionText, decisionValues } from "./values.js";

const FORMS = {
  grid: { read: axisValues, write: axisText, hint: "Every combination is a system. Values are a list or a range: 1..8, or 0..1 step 0.25, or fifo, lifo." },
  futures: {
    read: axisValues,
    write: axisText,
    hint: "What you cannot choose, such as demand: a parameter of the model, with a value for each future, as in 1.0, 1.1, 1.3. Every system is run in every future. The parameters called name and weight label and weigh the futures.",
  },
  space: {
    read: decisionValues,
    write: decisionText,
    hint: "For too many designs to list. 2..19 is whole numbers, 0..0.6 is any number between (write 0..1.0 if both ends are whole), and fifo, lifo is a choice. Add step 5, or log. A search needs a budget of replications.",
  },
};

const MOST_TYPED = 2000;

/** The values as they were read, with text in quotes; or what is wrong with them. */
function asRead(text, form) {
  try {
    const values = FORMS[form].read(text);
    if (!Array.isArray(values)) return `${values.step ? `Steps of ${values.step}` : "Any number"} from ${values.low} to ${values.high}${values.log ? ", by ratios" : ""}`;
    const shown = (some) => some.map((value) => JSON.stringify(value)).join(" · ");
    return values.length ? `${plural(values.length, "value")}: ${values.length > 12 ? `${shown(values.slice(0, 8))} … ${shown(values.slice(-2))}` : shown(values)}` : "";
  } catch (error) {
    return `Not yet clear: ${error.message}`;
  }
}

export function gridEditor(form = "grid", place = `systems.${form}`) {
  const [list, size] = [h("div.stack"), h("strong", { role: "status" })];
  const more = h("button", { type: "button", onclick: () => add("").focus() }, form === "futures" ? "Add a parameter of the futures" : "Add a parameter");
  let rows = [];

  function add(parameter, text = "") {
    const [name, values] = [textInput({ value: parameter }), textInput({ placeholder: "1..8", value: text })];
    const row = { name, values, nameField: field(null, form === "futures" ? "What may change" : "Parameter", name), valuesField: field(null, form === "futures" ? "In each future" : "Values", values) };
    const remove = () => {
      rows = rows.filter((other) => other !== row);
      element.remove();
      more.focus();
      measure();
    };
    const element = h("div.axis-row", { oninput: measure }, row.nameField, row.valuesField, h("button", { type: "button", "aria-label": "Remove this parameter", onclick: remove }, "✕"));
    const show = () => (row.valuesField.querySelector(".hint").textContent = asRead(values.value, form));
    values.addEventListener("input", show);
    show();
    rows.push(row);
    list.append(element);
    return name;
  }

  function read() {
    const grid = new Map();
    rows.forEach(({ name: { value }, values, nameField, valuesField }, j) => {
      const name = value.trim();
      nameField.dataset.field = `${form === "futures" ? "future" : "parameter"}.${j}`;
      valuesField.dataset.field = `${place}.${name}`;
      if (!name && !values.value.trim()) return;
      if (!name || grid.has(name)) throw new Problem(name ? "is given twice" : "needs a name", nameField.dataset.field);
      try {
        grid.set(name, FORMS[form].read(values.value));
      } catch (error) {
        throw new Problem(error.message, valuesField.dataset.field);
      }
    });
    return Object.fromEntries(grid);
  }

  function measure() {
    try {
      const lengths = Object.values(read()).map((values) => values.length);
      size.textContent = form === "grid" && lengths.length ? plural(lengths.reduce((a, b) => a * b), "combination") : "";
    } catch {
      size.textContent = ""; // it is still being typed; submitting says what is wrong
    }
  }

  /** Offers these parameters, unless some values have been typed already. */
  function suggest(parameters) {
    if (rows.some((row) => row.values.value)) return;
    rows = [];
    fill(list);
    parameters.forEach((name) => add(name));
  }

  /** Starts from an earlier job's grid, if it can be typed. */
  function set(grid) {
    const texts = Object.entries(grid).map(([name, values]) => [name, !(values.length > MOST_TYPED) && FORMS[form].write(values)]);
    if (!texts.every(([, text]) => text)) return false;
    for (const [name, text] of texts) add(name, text);
    measure();
    return true;
  }

  const element = h("div.stack", { "data-field": place }, h("p.hint", FORMS[form].hint), list, h("p.error"), h("div.row", more, size));
  return { element, read, suggest, set };
}
