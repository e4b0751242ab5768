// Form fields, made from JSON schemas. Each carries its dotted place in the job, by which an error finds it.

import { Problem } from "../api.js";
import { h, prose, uniqueId } from "../dom.js";
import { checkNumber, fieldText, fieldValue } from "./values.js";
import { hintFor, wordsFor } from "./words.js";

export function field(place, label, control, hint = "", wide = false) {
  const id = (control.id = uniqueId());
  control.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
  return h(
    wide ? "div.field.wide" : "div.field",
    { "data-field": place },
    h("label", { for: id }, label),
    control,
    h("p.error", { id: `${id}-error` }),
    h("p.hint", { id: `${id}-hint` }, prose(hint)),
  );
}

export const textInput = (attributes = {}) => h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/** Opens every disclosure that holds a setting, so that none is sent unseen. */
export function revealFilled(root) {
  for (const control of root.querySelectorAll("details input[name]:not([type=radio], [type=file]), details select[name]")) if (control.value) control.closest("details").open = true;
  return root;
}

export const disclosure = (title, ...children) => revealFilled(h("details", h("summary", title), h("div.stack", children)));

/** Radio buttons from [value, title, hint]. `set(null)` clears them. */
export function choices(place, title, options, onChange = () => {}) {
  const name = `choice-${uniqueId()}`;
  const inputs = options.map(([value]) => h("input", { type: "radio", name, value, onchange: () => onChange(value) }));
  const labels = options.map(([, words, hint], j) => h("label", inputs[j], h("span", h("strong", words), hint && h("span.hint", hint))));
  return {
    element: h("fieldset.field", { "data-field": place }, h("legend", title), h("div.choices", labels), h("p.error")),
    inputs,
    value: () => inputs.find((input) => input.checked)?.value,
    set: (value) => inputs.forEach((input) => (input.checked = input.value === value)),
  };
}

export const goalChoice = () => choices("goal", "Which way is better?", [["min", "Lower is better"], ["max", "Higher is better"]]);

function control(schema, required) {
  const forms = (schema.anyOf ?? [schema]).filter((form) => form.type !== "null");
  const types = forms.map((form) => form.type);
  const given = schema.default ?? null;
  const usual = given === null || (typeof given === "object" && !Object.keys(given).length) ? "" : typeof given === "string" ? given : JSON.stringify(given);
  const named = forms.flatMap((form) => form.enum ?? (form.type === "boolean" ? [true, false] : []));
  if (forms.every((form) => form.enum || form.type === "boolean")) {
    const word = (value) => ({ true: "yes", false: "no" })[value] ?? value;
    const others = named.filter((value) => value !== given).map((value) => h("option", { value: String(value) }, word(value)));
    return { types, input: h("select", h("option", { value: "" }, usual ? word(usual) : required ? "choose" : "unset"), others) };
  }
  const placeholder = required ? "required" : usual || (types.join() === "object" ? "{ JSON }" : "");
  return { types, named, input: textInput({ placeholder, "aria-required": required && "true" }) };
}

/** A job's values by their places, for `typed`. */
export function placed(value, place = "", found = new Map()) {
  if (value?.constructor === Object) for (const [name, each] of Object.entries(value)) placed(each, place ? `${place}.${name}` : name, found);
  return found.set(place, { value });
}

/**
 * Fields for the properties of an object's schema, or for `names` among them. `read()` gives those that are filled in.
 * `typed` remembers each field's text by its place, so that a form which is rebuilt loses nothing; or it has a `{value}` to start from.
 */
export function schemaFields(schema, prefix, { names = Object.keys(schema.properties ?? {}), required = schema.required ?? [], typed = new Map() } = {}) {
  const made = names.filter((name) => name in schema.properties).map((name) => {
    const [place, property] = [prefix ? `${prefix}.${name}` : name, schema.properties[name]];
    const { types, named, input } = control(property, required.includes(name));
    input.name = place;
    const start = typed.get(place) ?? "";
    input.value = typeof start === "string" ? start : fieldText(start.value, types);
    if (input.selectedIndex < 0) input.value = "";
    input.addEventListener("input", () => typed.set(place, input.value));
    const hint = [hintFor(name) ?? property.description, named?.length && `Names: ${named.join(", ")}.`].filter(Boolean).join(" ");
    return { name, place, types, input, element: field(place, wordsFor(name), input, hint) };
  });

  function read() {
    const values = {};
    for (const { name, place, types, input } of made) {
      const text = input.value.trim();
      try {
        if (text) values[name] = fieldValue(text, types);
      } catch (error) {
        throw new Problem(error.message, place);
      }
    }
    return values;
  }

  function pairs({ name, place, types, input }) {
    try {
      return (types.includes("array") ? input.value.split(/,(?![^()]*\))/) : [checkNumber(input.value.trim(), types)]).map((text) => [name, text.trim()]);
    } catch (error) {
      throw new Problem(error.message, place);
    }
  }
  const query = () => made.flatMap(pairs).filter(([, text]) => text);
  return { element: h("div.fields", made.map((each) => each.element)), read, query, size: made.length };
}

/** Fields for an OpenAPI operation's parameters. `query()` gives those that are filled in, as pairs. */
export function queryFields({ parameters }, prefix, wanted = () => true) {
  const properties = Object.fromEntries(parameters.filter(({ name }) => wanted(name)).map(({ name, schema }) => [name, schema]));
  return schemaFields({ properties }, prefix);
}
