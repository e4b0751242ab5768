// Today's design, and the fresh replications that compare the selection with it.

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { field, schemaFields, textInput } from "./fields.js";
import { baselineText, baselineValue } from "./values.js";
import { wordsFor } from "./words.js";

const HINT = "One of the systems: its parameters, as in `nurses=3, doctors=4`, its name, or its number. For a search, any design. The result then gives the gain over it.";

export function baselineFields(schemas, earlier, typed) {
  const input = textInput({ name: "baseline", value: baselineText(earlier.baseline) });
  const confirm = schemaFields(schemas.JobSpec, "", { names: ["confirm"], typed });

  const [confirmField] = confirm.element.children;
  const showConfirm = (shown) => (confirmField.hidden = !shown);

  function read() {
    try {
      return { ...(input.value.trim() && { baseline: baselineValue(input.value.trim()) }), ...(!confirmField.hidden && confirm.read()) };
    } catch (error) {
      throw error instanceof Problem ? error : new Problem(error.message, "baseline");
    }
  }
  return { element: h("div.fields.halves", field("baseline", wordsFor("baseline"), input, HINT), confirmField), read, showConfirm };
}
