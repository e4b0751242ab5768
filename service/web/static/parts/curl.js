// The curl line of each route, ready to paste once the lines of `SETUP` have been.

import { address } from "../session.js";

export const SETUP = [
  "export SHORTLIST_TOKEN=paste-your-token-here",
  "printf 'name,mean,sd\\na,1,1\\nb,2,1\\n' > systems.csv",
  "printf 'system,value\\na,4.1\\na,4.4\\na,3.9\\nb,6.2\\nb,5.8\\nb,6.1\\n' > runs.csv",
].join("\n");

// For a body or a required parameter whose schema has no `examples`.
const BODIES = { JobSpec: { model: "normal", procedure: { delta: 0.5 }, seed: 1 }, Continuation: { procedure: { delta: 0.25 } } };
const sample = (schema) => schema.examples?.[0] ?? schema.enum?.[0] ?? schema.minimum ?? 1;

function body(path, content, schemas) {
  if (!content["application/json"]) return [`--data-binary @${path.endsWith("/tables") ? "systems" : "runs"}.csv`];
  const { schema = {}, example } = content["application/json"];
  const name = schema.$ref?.split("/").at(-1);
  const text = JSON.stringify(example ?? schemas[name]?.examples?.[0] ?? BODIES[name] ?? {});
  return ['-H "Content-Type: application/json"', `-d '${text.replaceAll("'", "'\\''")}'`];
}

const IN_ROUNDS = { model: { external: true }, systems: { rows: [{ name: "a" }, { name: "b" }] }, goal: "min", procedure: { delta: 0.5 } };

/** The routes of rounds take only a job whose runs the user makes. */
export const roundsLine = () => curlLine("post", "/v1/jobs", { requestBody: { content: { "application/json": { example: IN_ROUNDS } } } }, {});

export function curlLine(method, path, { parameters = [], requestBody, security, tags }, schemas) {
  const query = new URLSearchParams(parameters.filter((each) => (each.required || each.name === "goal") && each.in === "query").map(({ name, schema }) => [name, sample(schema)]));
  const url = location.origin + address(path.replace(/\{(\w+)\}/g, (_, name) => `$${tags?.includes("rounds") ? "ROUNDS_" : ""}${name.toUpperCase()}`)) + (query.size ? `?${query}` : "");
  const parts = [
    `curl${method === "get" ? "" : ` -X ${method.toUpperCase()}`} "${url}"`,
    security?.length !== 0 && '-H "Authorization: Bearer $SHORTLIST_TOKEN"',
    requestBody && body(path, requestBody.content, schemas),
  ];
  return parts.flat().filter(Boolean).join(" \\\n  ");
}
