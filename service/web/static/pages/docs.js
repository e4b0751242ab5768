// The API's reference, drawn from /openapi.json.

import { download, get } from "../api.js";
import { card, h, prose, table } from "../dom.js";
import { curlLine, roundsLine, SETUP } from "../parts/curl.js";

const ENDING = "ending a job"; // these come last, so that the lines can be run from the top
const BOUNDS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };

const bound = (value) => (Math.abs(value) >= 1e13 || (value && Math.abs(value) < 1e-3) ? value.toExponential().replace("+", "") : value.toLocaleString("en-US"));

const joined = (parts, between) => parts.flatMap((part, j) => (j ? [between, part] : [part]));

function reveal(name) {
  const entry = document.getElementById(`schema-${name}`);
  entry.open = true;
  entry.firstChild.focus();
  entry.scrollIntoView();
}

function typeOf(schema = {}) {
  const name = schema.$ref?.split("/").at(-1);
  if (name) return h("button.link", { onclick: () => reveal(name) }, name);
  if (schema.anyOf) return joined(schema.anyOf.map(typeOf), " or ");
  if (schema.enum) return joined(schema.enum.map((value) => h("code", JSON.stringify(value))), " or ");
  if (schema.type === "array") return ["list of ", typeOf(schema.items)];
  const bounds = Object.entries(BOUNDS).filter(([key]) => key in schema).map(([key, sign]) => ` ${sign} ${bound(schema[key])}`);
  return schema.format === "binary" ? "bytes" : `${schema.type ?? "any"}${bounds.join(",")}`;
}

function fieldsTable(rows) {
  const line = ({ name, schema = {}, required, description = schema.description, in: where }) => {
    const usual = schema.default !== undefined && schema.default !== null && typeof schema.default !== "object";
    const facts = [where, required && "required", usual && `default ${JSON.stringify(schema.default)}`].filter(Boolean);
    return h("tr", h("td", h("code", name), h("p.hint", facts.join(", "))), h("td", typeOf(schema)), h("td", prose(description)));
  };
  return rows.length > 0 && h("div.scroll", table(["Name", "Type", "Meaning"], rows.map(line)));
}

const contents = (content = {}) => joined(Object.entries(content).map(([type, { schema }]) => [h("code", type), schema && (schema.$ref || schema.type) && [" ", typeOf(schema)]]), "; ");

function operation({ method, path, about }, schemas) {
  const answers = Object.entries(about.responses).map(([status, { description, content }]) => h("p", h("strong", status), ` ${description}. `, contents(content)));
  return h(
    "details.operation",
    h("summary", h(`span.badge.${method}`, method.toUpperCase()), h("code", path), h("span.muted.roomy", about.summary)),
    h(
      "div.stack",
      about.description && h("p", prose(about.description)),
      fieldsTable(about.parameters ?? []),
      about.requestBody && h("p", h("strong", "Body "), contents(about.requestBody.content)),
      h("div.stack.tight", answers),
      h("pre.curl", curlLine(method, path, about, schemas)),
    ),
  );
}

function schemaEntry([name, { description, properties = {}, required = [] }]) {
  const rows = Object.entries(properties).map(([name, schema]) => ({ name, schema, required: required.includes(name) }));
  return h("details.operation", { id: `schema-${name}` }, h("summary", h("code", name)), h("div.stack", description && h("p", prose(description)), fieldsTable(rows)));
}

export async function docsPage() {
  const api = await get("/openapi.json");
  const operations = Object.entries(api.paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, about]) => ({ method, path, about })));
  const tagOf = ({ method, path, about }) => (method === "delete" || /\/(stop|cancel)$/.test(path) ? ENDING : (about.tags?.[0] ?? "other"));
  operations.sort((a, b) => (a.method === "delete") - (b.method === "delete"));
  const rounds = [h("p", prose("Start a job in rounds first, and set `ROUNDS_JOB_ID` to its `id`:")), h("pre.rounds", roundsLine())];
  const section = (tag) => card(tag[0].toUpperCase() + tag.slice(1), tag === "rounds" && rounds, operations.filter((each) => tagOf(each) === tag).map((each) => operation(each, api.components.schemas)));
  const sections = [...new Set(operations.map(tagOf))].sort((a, b) => (a === ENDING) - (b === ENDING));
  const rules = "Every route but `/healthz` and `/readyz` needs `Authorization: Bearer TOKEN`. Errors are RFC 9457 problem details, whose `field` names the bad input.";
  return h(
    "div.stack.narrow",
    h("div.row.apart", h("h1", `HTTP API ${api.info.version}`), h("button", { onclick: () => download("/openapi.json", "openapi.json") }, "Download openapi.json")),
    h("p.muted", prose(rules)),
    card("Trying it", h("p", prose("Paste these lines into a shell first, with the token that you signed in with. Set `JOB_ID` to the `id` that `POST /v1/jobs` answers with, or for an estimate, `POST /v1/estimates`.")), h("pre.setup", SETUP)),
    sections.map(section),
    card("Schemas", Object.entries(api.components.schemas).sort(([a], [b]) => a.localeCompare(b)).map(schemaEntry)),
  );
}
