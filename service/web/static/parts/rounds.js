// The round of a job whose runs the user makes: the download of what to run, the upload of the results, and what was sent.

import { download, get, post, say, upload } from "../api.js";
import { card, h } from "../dom.js";
import { field } from "../forms/fields.js";
import { fileInput } from "../forms/files.js";
import { readingPanel } from "../forms/reading.js";
import { actionButton } from "./actions.js";
import { ask } from "./dialog.js";

const HINT = "The same rows with a column for each output, or your tool's own export, in any order. Runs that were sent before count once. Leave a run empty if it is still to be made, and write “failed” if it failed.";

/** `end()` takes away the steps, once the job has ended. What was sent can still be seen and taken back. */
export async function roundCard(job, owner) {
  const path = `/v1/jobs/${job.id}`;
  const operation = (await get("/openapi.json")).paths["/v1/jobs/{job_id}/tell"].post;
  const [where, taken, trouble] = [h("p", { role: "status" }), h("p.notice.plain", { role: "status", hidden: true }), h("p.error", { role: "alert" })];
  const complain = (problem) => say(trouble, problem);
  const size = h("input", { type: "number", name: "size", min: 1, placeholder: "chosen for you" });
  const counts = h("select", { name: "counts" }, h("option", { value: "false" }, "Each run, with its seed"), h("option", { value: "true" }, "Each system, with a count"));
  const results = fileInput("results");
  const reading = readingPanel(operation, `${path}/tell/preview`, results, () => [], () => complain(null));
  const report = (text) => Object.assign(taken, { textContent: text, hidden: !text });

  async function refresh() {
    const { statement, told, uploads, done } = await get(`${path}/round`);
    where.textContent = steps.hidden && !done ? "The job ended before its rounds did." : statement;
    [sent.hidden, back.hidden] = [!told, !(owner && uploads)];
  }

  const toRun = (format) => async () => {
    const query = new URLSearchParams({ format, counts: counts.value, ...(size.value && { size: size.value }) });
    await download(`${path}/ask?${query}`, null, { method: "POST" });
    await refresh();
    if (results.file()) reading.refresh();
  };

  async function tell() {
    const file = await results.file();
    if (!file) throw new Error("Choose the file of results first.");
    report("");
    try {
      await reading.check();
      const { upload: receipt } = await (await upload(`${path}/tell`, file, reading.query(), "results")).json();
      results.clear();
      report(`${file.name}: ${receipt.statement}`);
    } catch (problem) {
      throw new Error(problem.field === "results" && problem.message.startsWith("settle") ? "Settle how the file is read, in its preview." : problem.message.replace(/^results: /, ""));
    } finally {
      await refresh();
    }
  }

  function undo() {
    const anew = job.finished_at ? " This job has ended, so a new one goes on without them." : "";
    ask("Take back the last upload?", h("p", `Its runs are owed again, and any values that it replaced come back.${anew}`), "Take it back", async () => {
      const { job: next } = await post(`${path}/undo`);
      if (next !== job.id) return void (location.hash = `#/jobs/${next}`);
      report("The last upload was taken back.");
      await refresh();
      if (results.file()) reading.refresh();
    });
  }

  const steps = h(
    "div.stack",
    { hidden: Boolean(job.finished_at) },
    owner
      ? [
          h("h3", "1. Get the runs to make"),
          field("size", "Runs in this round", size, "Fewer runs waste less; more need fewer rounds."),
          field("counts", "A row for", counts, "Choose counts if your tool cannot be given seeds. Let it use new random numbers in each round."),
          h("div.row", actionButton("button.primary", "Download as Excel", toRun("xlsx"), complain), actionButton("button", "Download as CSV", toRun("csv"), complain)),
          h("h3", "2. Send their results"),
          field("results", "Results", results.input, HINT),
          reading.element,
          h("div.row", actionButton("button.primary", "Send the results", tell, complain)),
        ]
      : h("p.muted", `Only ${job.owner} can ask for runs and send them.`),
  );
  const saved = (format) => () => download(`${path}/told?format=${format}`, null);
  const back = actionButton("button", "Take back the last upload", undo, complain);
  const sent = h("div.row", { hidden: true }, h("span.muted", "Sent so far"), actionButton("button", "Runs as Excel", saved("xlsx"), complain), actionButton("button", "Runs as CSV", saved("csv"), complain), back);
  refresh().catch(complain);
  const element = card("Your runs", where, steps, taken, trouble, sent);
  element.ariaLabel = "Your runs";

  function end() {
    if (steps.hidden) return;
    steps.hidden = true;
    refresh().catch(complain);
  }
  return { element, end };
}
