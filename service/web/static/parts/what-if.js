// New jobs that compare a job's selection with changes to it.

import { getToSendBack, post, Problem } from "../api.js";
import { h } from "../dom.js";
import { field, textInput } from "../forms/fields.js";
import { fieldText, fieldValue } from "../forms/values.js";
import { ask } from "./dialog.js";

const begin = async (path, asked) => (location.hash = `#/jobs/${(await post(`${path}/what-if`, asked)).id}`);

export const startSensitivity = (path) => begin(path, {});

/** Shows the selection's decisions and the model's shared parameters, to be typed over. */
export async function askWhatIf({ best }, path) {
  const { model } = await getToSendBack(`${path}/spec`);
  const settings = Object.entries({ ...model.params, ...best.system }).filter(([name]) => name.toLowerCase() !== "name");
  const fields = settings.map(([name, value]) => {
    const types = typeof value === "string" ? ["string"] : ["number", "string"];
    const [was, place] = [fieldText(value, types), `changes.0.${name}`];
    const input = textInput({ value: was });
    return { name, types, was, place, input, element: field(place, name, input) };
  });

  function read({ name, types, place, input }) {
    try {
      if (!input.value.trim()) throw new Error("needs a value");
      return [name, fieldValue(input.value.trim(), types)];
    } catch (error) {
      throw new Problem(error.message, place);
    }
  }

  function compare() {
    const changed = fields.filter(({ input, was }) => input.value.trim() !== was);
    if (!changed.length) throw new Problem("Change a value first.");
    return begin(path, { changes: [Object.fromEntries(changed.map(read))] });
  }

  const hint = h("p.muted", "These are the selection's values. Change any, and a new job compares the two on fresh runs.");
  ask("What if…", [hint, h("div.fields", fields.map((each) => each.element))], "Compare", compare);
}
