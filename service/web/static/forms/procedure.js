// From "what do you need?" to a procedure, its parameters, its limits and its budget.

import { Problem } from "../api.js";
import { card, fill, h } from "../dom.js";
import { baselineFields } from "./baseline.js";
import { enter } from "./draft.js";
import { choices, disclosure, field, schemaFields } from "./fields.js";
import { limitsEditor, objectivesEditor } from "./lists.js";
import { settingsNamed } from "./words.js";

// `required` must be filled in; `fixed` is sent unasked, and null leaves a parameter out. `listed` is not for a search.
const ONE = { top: null, stop_at: null };
const NEEDS = {
  compare: { words: ["A comparison", "Every output of a few scenarios, and how each differs from today's."], procedure: "compare", listed: true },
  best: { words: ["The best", "One system, within a tolerance that you name."], required: ["delta"], fixed: ONE },
  limited: { words: ["The best that meets limits", "Such as the cheapest staffing whose mean wait is at most 12."], fixed: { stop_at: null }, limited: true },
  budget: { words: ["The best within a budget", "One system, and how near the best the data show it to be."], fixed: { ...ONE, delta: null }, budgeted: true },
  top: { words: ["The top few", "A number of systems that you name, each among the best."], required: ["top", "delta"], fixed: { stop_at: null } },
  few: { words: ["A few that hold a good one", "Stop early, with one of the survivors near the best."], required: ["stop_at", "delta"], fixed: { top: null } },
  exact: { words: ["The very best", "However small its lead. A tie ends only by the budget."], fixed: { ...ONE, delta: 0 }, budgeted: true },
  front: { words: ["A trade-off", "The systems worth choosing among, when objectives conflict."], procedure: "pareto" },
  list: { words: ["A short list", "Drop the clearly worse and keep the rest. Made for very many systems."], procedure: "bipass", budgeted: true, listed: true },
  shape: { words: ["A region worth a look", "Simulate a few, and rule out others by a known slope or shape."], procedure: "plausible", listed: true },
};
export const PROMINENT = ["delta", "precision", "outputs", "alpha", "top", "lipschitz", "shape", "simulated", "n"];
const OWN = "your own";

/** The need that asks for all that an earlier job gave. */
function needOf({ procedure: { name = "race", code, delta, top, stop_at: most } = {}, subject_to: limits = [], budget = {} }) {
  const [budgeted, tolerance] = [Object.values(budget).some(Boolean), JSON.parse(JSON.stringify(delta ?? null))];
  if (code || name !== "race") return code ? null : { compare: "compare", pareto: "front", plausible: "shape", bipass: budgeted ? "list" : null }[name];
  if (most) return tolerance !== null && !(top > 1) ? "few" : null;
  if (limits.length) return "limited";
  if (top > 1) return tolerance !== null ? "top" : null;
  return tolerance === null ? "budget" : tolerance === 0 && budgeted ? "exact" : "best";
}

/** `earlier` is a job to start from. `onChange` hears whether the procedure does without the model's objective. */
export function procedureSection(procedures, schemas, earlier, typed, onChange) {
  const families = [...new Set(procedures.map((each) => each.family))];
  const group = (family) => h("optgroup", { label: family }, procedures.filter((each) => each.family === family).map((each) => h("option", each.name)));
  const own = earlier.procedure?.code && { name: OWN, summary: "The procedure of the earlier job, with its parameters.", description: "", parameters: { properties: {} }, accepts_limits: true };
  const name = h("select", { name: "procedure.name", onchange: () => show(need.set(null)) }, own && h("option", OWN), families.map(group));
  const nameField = field("procedure.name", "Procedure", name);
  const need = choices("procedure", "What do you need?", Object.entries(NEEDS).map(([key, { words }]) => [key, ...words]), meet);
  const budget = schemaFields(schemas.BudgetSpec, "budget", { typed });
  const [limits, objectives] = [limitsEditor(earlier.subject_to), objectivesEditor(earlier.procedure?.objectives)];
  const baseline = baselineFields(schemas, earlier, typed);
  const [parameters, more, budgetTitle] = [h("div"), h("div"), h("legend")];
  let [fields, searching] = [[], false];

  const chosen = () => procedures.find((each) => each.name === name.value) ?? own;

  /** A search needs a budget. */
  function setSearching(now) {
    searching = now;
    budgetTitle.textContent = searching || NEEDS[need.value()]?.budgeted || chosen().family === "fixed budget" ? "Budget" : "Budget (optional)";
    for (const input of need.inputs) input.parentElement.hidden = searching && Boolean(NEEDS[input.value].listed) && !input.checked;
  }

  function meet(key) {
    name.value = NEEDS[key].procedure ?? "race";
    if (NEEDS[key].limited) limits.atLeast(1);
    show();
  }

  function show() {
    const { summary, description, parameters: schema, accepts_limits: takesLimits } = chosen();
    const { required: needed = [], fixed = {} } = NEEDS[need.value()] ?? {};
    const required = [...(schema.required ?? []), ...needed];
    const all = Object.keys(schema.properties).filter((each) => !(each in fixed) && each !== "objectives");
    const first = [...new Set([...required, ...PROMINENT])].filter((each) => all.includes(each));
    fields = [first, all.filter((each) => !first.includes(each))].map((names) => schemaFields(schema, "procedure", { names, required, typed }));
    nameField.querySelector(".hint").textContent = summary;
    setSearching(searching);
    [limits.element.hidden, objectives.element.hidden] = [!takesLimits, !schema.properties.objectives];
    const about = description.split("\n\n").slice(1).map((paragraph) => h("p.muted", settingsNamed(paragraph)));
    fill(parameters, fields[0].element);
    fill(more, disclosure(`More about ${name.value}`, about, fields[1].element));
    baseline.showConfirm(!schema.properties.precision);
    onChange(!objectives.element.hidden || Boolean(schema.properties.precision));
  }

  function read() {
    const { required = [], fixed = {}, budgeted, limited } = NEEDS[need.value()] ?? {};
    const unasked = Object.fromEntries(Object.entries(fixed).filter(([, value]) => value !== null));
    const given = { name: name.value, ...unasked, ...fields[0].read(), ...fields[1].read(), ...(!objectives.element.hidden && { objectives: objectives.read() }) };
    const [limit, spent] = [limits.element.hidden ? [] : limits.read(), budget.read()];
    const missing = required.find((each) => each !== "delta" && !(each in given)); // the service knows when delta may be left out
    if (missing) throw new Problem("is required", `procedure.${missing}`);
    if (limited && !limit.length) throw new Problem("give at least one limit", "subject_to");
    if (budgeted && !Object.keys(spent).length && !given.stop_at && !given.max_per_system) {
      throw new Problem("give a budget: replications, seconds or CPU seconds", "budget.replications");
    }
    return { procedure: name.value === OWN ? earlier.procedure : given, budget: spent, ...(limit.length && { subject_to: limit }), ...baseline.read() };
  }

  /** Puts a forecast's delta in its field, under a need that has one. */
  function setDelta(delta) {
    if ("delta" in (NEEDS[need.value()]?.fixed ?? {})) enter(need.inputs.find((input) => input.value === "best"));
    const input = element.querySelector('[name="procedure.delta"]');
    if (input) enter(input, String(delta));
  }

  need.set(earlier.model ? needOf(earlier) : "best");
  name.value = own ? OWN : (earlier.procedure?.name ?? "race");
  show();
  const element = card("3. Question", need.element, nameField, objectives.element, parameters, limits.element, baseline.element, h("fieldset", budgetTitle, budget.element), more);
  return { element, read, setDelta, setSearching };
}
