// A new job that reuses an earlier one's replications: with a larger budget, or with more scenarios and other changes.

import { get, getToSendBack, post, Problem } from "../api.js";
import { fill, h } from "../dom.js";
import { count } from "../format.js";
import { baselineFields } from "../forms/baseline.js";
import { disclosure, field, goalChoice, placed, schemaFields } from "../forms/fields.js";
import { acrossField } from "../forms/futures.js";
import { limitsEditor, objectivesEditor, systemsEditor } from "../forms/lists.js";
import { PROMINENT } from "../forms/procedure.js";
import { tableUpload } from "../forms/table.js";
import { ask } from "./dialog.js";

const begin = async (path, changes) => (location.hash = `#/jobs/${(await post(`${path}/continue`, changes)).id}`);

/** The keys that differ, with null for those that are gone. */
function changed(before, after) {
  const keys = [...new Set([before, after].flatMap(Object.keys))];
  return Object.fromEntries(keys.filter((key) => JSON.stringify(before[key]) !== JSON.stringify(after[key])).map((key) => [key, after[key] ?? null]));
}

export async function askToContinue(job, { replications: used }, path) {
  const { BudgetSpec } = (await get("/openapi.json")).components.schemas;
  const doubled = Object.entries(job.budget).map(([name, limit]) => [`budget.${name}`, limit ? String(2 * limit) : ""]);
  const budget = schemaFields(BudgetSpec, "budget", { typed: new Map(doubled) });
  const hint = h("p.muted", `A new job goes on from here, reusing the ${count(used)} replications. Give the new totals; an empty limit is lifted.`);
  ask("Continue this job", [hint, budget.element], "Continue", () => begin(path, { budget: budget.read() }));
}

export async function askToExtend(result, path) {
  const [api, { procedures }, spec, first] = await Promise.all([get("/openapi.json"), get("/v1/procedures"), getToSendBack(`${path}/spec`), get(`${path}/systems`)]);
  const [{ schemas }, typed] = [api.components, placed(spec)];
  const systems = systemsEditor(first.systems.map((row) => row.system));
  const file = tableUpload(api.paths["/v1/tables"].post);
  const was = spec.procedure?.code ? null : (spec.procedure?.name ?? "race");
  const ofFormula = result.statistic && !result.details.statistic; // a quantile or a ratio, which only those that take limits can race
  const fits = (each) => (each.accepts_crn || !spec.crn || !spec.model.external) && (each.accepts_limits || !(spec.subject_to?.length || ofFormula));
  const usable = procedures.filter((each) => each.name === was || (fits(each) && each.name !== "pareto" && !spec.futures));
  const [limits, objectives] = [limitsEditor(spec.subject_to), was === "pareto" && objectivesEditor(spec.procedure.objectives)];
  const name = was && !objectives && h("select", { onchange: showProcedure }, usable.map((each) => h("option", { selected: each.name === was }, each.name)));
  const chosen = () => procedures.find((each) => each.name === (name ? name.value : was)) ?? { parameters: { properties: {} }, accepts_limits: true };
  const settings = h("div");
  let parameters = null;
  const aim = schemaFields(schemas.ModelSpec, "model", { names: objectives || spec.model.name ? [] : ["objective"], typed });
  const [goal, baseline] = [goalChoice(), baselineFields(schemas, spec, typed)];
  const across = spec.futures && was !== "compare" && acrossField(spec.across);
  const [budget, label] = [schemaFields(schemas.BudgetSpec, "budget", { typed }), schemaFields(schemas.JobSpec, "", { names: ["label"], typed })];

  /** Only what the chosen procedure takes, and all that it needs. */
  function showProcedure() {
    const { parameters: schema, accepts_limits: takesLimits } = chosen();
    const names = [...new Set([...(schema.required ?? []), ...PROMINENT, "stop_at"])].filter((each) => each !== "objectives");
    parameters = schemaFields(schema, "procedure", { names, typed });
    fill(settings, parameters.element);
    limits.element.hidden = !takesLimits;
  }

  showProcedure();
  goal.set(spec.goal);
  systems.add();

  const readProcedure = () => ({ ...(name && { name: name.value }), ...parameters.read(), ...(objectives && { objectives: objectives.read() }) });
  const readRest = () => ({ ...aim.read(), goal: goal.value(), subject_to: limits.element.hidden ? [] : limits.read(), ...baseline.read(), ...(across && across.read()), budget: budget.read(), ...label.read() });
  const before = [readProcedure(), readRest()];

  async function extend() {
    const [rows, procedure, rest] = [systems.read(), changed(before[0], readProcedure()), changed(before[1], readRest())];
    if (procedure.name) {
      const known = chosen().parameters.properties;
      for (const key of Object.keys({ ...spec.procedure, ...procedure })) if (key !== "name" && !(key in known)) procedure[key] = null;
    }
    if (rows.length && file.chosen()) throw new Problem("type the scenarios or give a file, not both", "systems.table");
    const added = rows.length ? { rows } : file.chosen() && { table: await file.read() };
    const changes = { ...(added && { systems: added }), ...(Object.keys(procedure).length && { procedure }), ...rest };
    if (!Object.keys(changes).length) throw new Problem(result.search ? "Change something first." : "Add a scenario, or change something.");
    await begin(path, changes);
  }

  const content = [
    h("p.muted", "A new job answers the changed question, as a fresh one with this seed would. It simulates no kept replication again."),
    ...(spec.systems?.space ? [budget.element] : [systems.element, disclosure("Scenarios from a file", file.element)]),
    objectives && objectives.element,
    name && field("procedure.name", "Procedure", name),
    settings,
    across && across.element,
    limits.element,
    disclosure("Other changes", aim.element, !objectives && goal.element, baseline.element, !spec.systems?.space && budget.element, label.element),
  ];
  ask("Extend this job", content, "Start the new job", extend);
}
