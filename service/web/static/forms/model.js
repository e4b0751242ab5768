// The model: a built-in one, the user's code, or that of an earlier job.

import { card, fill, h } from "../dom.js";
import { choices, disclosure, field, goalChoice, schemaFields } from "./fields.js";

const EXAMPLE = `def simulate(system, rng):
    """One replication. system: a dict of parameters. rng: a NumPy Generator."""
    return rng.normal((system["x"] - 3) ** 2, 1.0)
`;

/** `noCode` is why code is refused, if it is. `earlier` is a job to start from. `onChange` is given the chosen built-in model, or null for any other. */
export function modelSection(models, schemas, noCode, earlier, typed, onChange) {
  const { objective, warmup, length, params, timeout, concurrency, retries, reproducible, ...was } = earlier.model ?? { name: models[0].name };
  const name = h("select", { name: "model.name", onchange: choose }, models.map((model) => h("option", { selected: model.name === was.name }, model.name)));
  const nameField = field("model.name", "Built-in model", name);
  const parameters = h("div");
  const source = h("textarea", { name: "model.source", rows: 12, spellcheck: "false", autocapitalize: "off", wrap: "off" }, was.source ?? EXAMPLE);
  const [called, options, aim, periods] = [["function"], ["params", "timeout", "concurrency", "retries", "reproducible"], ["objective"], ["warmup", "length"]].map((names) => schemaFields(schemas.ModelSpec, "model", { names, typed }));
  const builtIn = h("div.stack", nameField, parameters);
  const code = field("model.source", "Python source", source, "It runs on the service's workers, with the packages installed there.");
  const more = disclosure("More about the code", called.element, options.element);
  const longRun = disclosure("A model that never closes: warm-up and run length", periods.element);
  const kinds = [
    ["builtin", "A built-in model", "A test problem from the literature."],
    ["code", "Your own code", noCode ?? "A function that gives one replication."],
    ["external", "Your own simulator", "You make the runs in any tool, a round at a time, and send the results."],
    !was.name && !was.source && !was.external && ["earlier", "The earlier job's model", "It has no source to edit here."],
  ].filter(Boolean);
  const kind = choices("model", "What is simulated?", kinds, choose);
  const goal = goalChoice();
  const typedFor = Object.fromEntries(models.map((model) => [model.name, model.name === was.name ? typed : new Map()]));
  const direction = h("div.stack", aim.element, goal.element);
  let fields = null;

  function choose() {
    const model = kind.value() === "builtin" ? models[name.selectedIndex] : null;
    builtIn.hidden = !model;
    code.hidden = called.element.hidden = kind.value() !== "code";
    aim.element.hidden = Boolean(model);
    more.hidden = longRun.hidden = Boolean(model) || kind.value() === "external";
    goal.set(model?.goal);
    if (model) {
      nameField.querySelector(".hint").textContent = model.summary;
      fields = schemaFields(model.parameters, "model.params", { typed: typedFor[model.name] });
      fill(parameters, fields.size > 0 && disclosure("Model parameters", fields.element)).hidden = !fields.size;
    }
    onChange(model);
  }

  function read() {
    const stated = direction.hidden ? {} : { goal: goal.value() };
    if (kind.value() === "builtin") return { model: { name: name.value, params: fields.read(), ...(name.value === was.name && { timeout }) }, ...stated };
    if (kind.value() === "external") return { model: { external: true, ...(!direction.hidden && aim.read()) }, ...stated };
    const { function: _, ...carried } = was.source ? was : {}; // such as its helper modules
    const own = code.hidden ? was : { ...carried, source: source.value, ...called.read() };
    return { model: { ...own, ...options.read(), ...periods.read(), ...(!direction.hidden && aim.read()) }, ...stated };
  }

  aim.element.firstChild.classList.add("wide");
  kind.set(was.name ? "builtin" : was.source ? "code" : was.external ? "external" : "earlier");
  kind.inputs[1].disabled = Boolean(noCode);
  choose();
  if (earlier.goal) goal.set(earlier.goal);
  return { element: card("1. Model", kind.element, builtIn, code, longRun, more, direction), read, hideObjective: (hidden) => (direction.hidden = hidden) };
}
