// The round of a job whose runs the user makes: the download of what to run, and the upload of the results.

import { download, get, say, upload } from "../api.js";
import { card, h } from "../dom.js";
import { field } from "../forms/fields.js";
import { fileInput } from "../forms/files.js";
import { actionButton } from "./actions.js";

/** It is shown only while the job waits. */
export function roundCard(job, owner) {
  const path = `/v1/jobs/${job.id}`;
  const [where, trouble] = [h("p", { role: "status" }), h("p.error", { role: "alert" })];
  const complain = (problem) => say(trouble, problem);
  const size = h("input", { type: "number", name: "size", min: 1, placeholder: "chosen for you" });
  const counts = h("select", { name: "counts" }, h("option", { value: "false" }, "Each run, with its seed"), h("option", { value: "true" }, "Each system, with a count"));
  const results = fileInput("results");
  const refresh = async () => (where.textContent = (await get(`${path}/round`)).statement);

  const toRun = (format) => async () => {
    const query = new URLSearchParams({ format, counts: counts.value, ...(size.value && { size: size.value }) });
    await download(`${path}/ask?${query}`, `shortlist-${job.id}-to-run.${format}`, { method: "POST" });
    await refresh();
  };

  async function tell() {
    const file = await results.file();
    if (!file) throw new Error("Choose the file of results first.");
    try {
      await upload(`${path}/tell`, file, {}, "results");
    } catch (problem) {
      throw new Error(problem.message.replace(/^results: /, ""));
    } finally {
      await refresh();
    }
  }

  const steps = [
    h("h3", "1. Get the runs to make"),
    field("size", "Runs in this round", size, "Fewer runs waste less; more need fewer rounds."),
    field("counts", "A row for", counts, "Choose counts if your tool cannot be given seeds. Let it use new random numbers in each round."),
    h("div.row", actionButton("button.primary", "Download as Excel", toRun("xlsx"), complain), actionButton("button", "Download as CSV", toRun("csv"), complain)),
    h("h3", "2. Send their results"),
    field("results", "Results", results.input, "The same rows with a column for each output, or your tool's own export. Leave a failed run's output empty."),
    h("div.row", actionButton("button.primary", "Send the results", tell, complain)),
  ];
  refresh().catch(complain);
  const element = card("Your runs", where, owner ? steps : h("p.muted", `Only ${job.owner} can ask for runs and send them.`), trouble);
  element.ariaLabel = "Your runs";
  return element;
}
