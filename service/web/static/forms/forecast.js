// Tries the model on a first stage, and shows what each delta and each number of workers would cost.

import { get, pause, post } from "../api.js";
import { poolsChart } from "../charts/pools.js";
import { fill, h, numericHeader, table } from "../dom.js";
import { countRange, durationRange, parameter, plural, roughly } from "../format.js";
import { failure, warnings } from "../parts/answer.js";

const POLL = 400;
const REACH = { no: "the budget ends first", maybe: "the budget may end first" };

function costs({ delta, replications, seconds, table: rows }, choose) {
  if (!rows.length) return replications ? h("p", `Expect ${countRange(replications)} replications, in ${durationRange(seconds)}.`) : h("p", "There is no forecast for this job.");
  const use = (row) => ({ type: "button", "aria-label": `Use ${parameter(row.delta)}`, onclick: () => choose(row.delta) });
  const line = (row) =>
    h(
      "tr",
      h("td", row.delta === delta ? h("strong", parameter(row.delta)) : parameter(row.delta)),
      h("td.number", countRange(row.replications), REACH[row.within_budget] && h("p", h("span.badge.short", REACH[row.within_budget]))),
      h("td.number", durationRange(row.seconds)),
      h("td.number", row.delta === delta ? h("strong", "chosen") : h("button.link", use(row), "Use")),
    );
  return h("div.scroll.told", table(["Delta", numericHeader("Replications"), numericHeader("Time"), h("td")], rows.map(line)));
}

function pools({ by_workers: rows = [], workers_for_deadline: needed }) {
  return [needed ? h("p", `The deadline needs about ${plural(needed, "worker")}.`) : null, rows.length > 1 ? poolsChart(rows) : null];
}

/** `run(job)` throws what the service refuses. `onChoose` hears a delta that was picked from the table. */
export function forecastPanel(onChoose) {
  const body = h("div.stack.tight", { role: "status" });
  const stale = h("p.notice.plain", { hidden: true }, "The form has changed since this forecast.");
  const element = h("section.card.stack", { "aria-label": "Forecast", hidden: true, "data-not-kept": true }, h("h2", "Forecast"), stale, body);
  let trying = null;

  /** `tried` is the delta that the workers' figures are for. */
  function show(found, tried = found.delta) {
    const { first_stage: runs, seconds_per_replication: each, outputs, workers, level } = found;
    const choose = (delta) => {
      const wasCurrent = stale.hidden;
      onChoose(delta);
      stale.hidden = wasCurrent;
      show({ ...found, delta }, tried);
    };
    fill(
      body,
      h("p", `The model ran ${plural(runs, "time")}, at about ${roughly(each)} each.`, outputs.length > 0 && ` Its outputs: ${outputs.join(", ")}.`),
      warnings(found),
      costs(found, choose),
      found.replications || found.table.length ? h("p.hint", `Each is an ${Math.round(100 * level)}% range, with times for ${plural(workers, "worker")}.`) : null,
      found.delta === tried ? pools(found) : h("p.hint", "Try it again to see what more workers would save with this delta."),
    );
  }

  function abandon() {
    if (trying) post(`/v1/jobs/${trying}/cancel`).catch(() => {}); // it ends by itself after its first stage
    trying = null;
  }

  async function follow(id) {
    const said = h("span", "Trying the model…");
    const stop = () => (abandon(), (element.hidden = true));
    fill(body, h("div.row", said, h("button", { type: "button", onclick: stop }, "Stop trying")));
    while (trying === id) {
      const { finished_at: ended, estimate, error, progress } = await get(`/v1/estimates/${id}`).catch((problem) => {
        if (problem.status) throw problem;
        return {}; // the try goes on when the service is back
      });
      if (trying !== id) return;
      if (ended) {
        trying = null;
        return estimate ? show(estimate) : fill(body, failure(error ?? { message: "The try was cancelled." }));
      }
      if (progress?.replications) said.textContent = `Trying the model… ${plural(progress.replications, "replication")} so far.`;
      await pause(POLL);
    }
  }

  async function run(job) {
    abandon();
    element.hidden = stale.hidden = true;
    trying = (await post("/v1/estimates", job)).id;
    element.hidden = false;
    follow(trying)
      .catch((problem) => fill(body, failure(problem)))
      .then(() => element.scrollIntoView({ block: "nearest" }));
  }
  return { element, run, abandon, outdate: () => (stale.hidden = false) };
}
