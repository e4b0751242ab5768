// The systems: the model's own, a grid, ranges to search, an uploaded table, or those of an earlier job.

import { Problem } from "../api.js";
import { card, fill, h } from "../dom.js";
import { plural } from "../format.js";
import { choices, disclosure, field, schemaFields, textInput } from "./fields.js";
import { gridEditor } from "./grid.js";
import { tableUpload } from "./table.js";
import { baselineText, baselineValue } from "./values.js";

function designOf(text) {
  try {
    return baselineValue(text);
  } catch (error) {
    throw new Problem(error.message, "start");
  }
}

/** `onSearch` hears that the user has turned to a search, or away from one. */
export function systemsSection(api, earlier, typed, onSearch) {
  const [grid, space, table] = [gridEditor(), gridEditor("space"), tableUpload(api.paths["/v1/tables"].post)];
  const filter = schemaFields(api.components.schemas.SystemsSpec, "systems", { names: ["where"], typed });
  const { where, ...was } = earlier.systems ?? {};
  const first = was.grid && grid.set(was.grid) ? "grid" : was.space && space.set(was.space) ? "space" : was.grid || was.space || was.rows || was.table ? "earlier" : "own";
  const own = h("p.muted");
  const start = textInput({ name: "start", value: (earlier.start ?? []).map(baselineText).join("; ") });
  const startField = field("start", "Designs to try first (optional)", start, "Such as `nurses=3, rule=fifo; nurses=5, rule=lifo`.");
  const parts = { own, grid: grid.element, space: h("div.stack", space.element, startField), table: table.element };
  const place = h("div"); // holds only the chosen part, since two of them have fields of the same names
  const show = (chosen) => place.firstChild === parts[chosen] || fill(place, parts[chosen]);
  const kinds = [["own", "The model's own"], ["grid", "A grid"], ["space", "Ranges to search"], ["table", "A table from a file"], first === "earlier" && ["earlier", "Those of the earlier job"]];
  let searching = Boolean(was.space);
  const kind = choices("systems", "Which systems are compared?", kinds.filter(Boolean), (chosen) => {
    const now = chosen === "space" || (chosen === "earlier" && Boolean(was.space));
    if (now !== searching) onSearch((searching = now));
    show(chosen);
  });
  const filtering = disclosure("Filter them", filter.element);
  filter.element.firstChild.classList.add("wide");
  filtering.open = Boolean(where);
  kind.set(first);

  function setModel(model) {
    kind.inputs[0].parentElement.hidden = !model;
    if (!model && kind.value() === "own") kind.set("grid");
    if (model) own.textContent = `${plural(model.k, "system")} with the default parameters, given by ${model.columns.join(", ")}.`;
    grid.suggest(model?.columns ?? ["x"]);
    space.suggest(model?.columns ?? ["x"]);
    show(kind.value());
  }

  async function read() {
    const given = { own: () => ({}), earlier: () => was, grid: () => ({ grid: grid.read() }), space: () => ({ space: space.read() }), table: async () => ({ table: await table.read() }) };
    const systems = { ...(await given[kind.value()]()), ...filter.read() };
    const designs = systems.space ? start.value.split(";").map((text) => text.trim()).filter(Boolean) : [];
    return Object.keys(systems).length ? { systems, ...(designs.length && { start: designs.map(designOf) }) } : {};
  }
  return { element: card("2. Systems", kind.element, place, filtering), setModel, read };
}
