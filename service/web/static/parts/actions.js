// What can be done with a job: stop, cancel, continue, extend, edit, download and delete.

import { download, post, request, say } from "../api.js";
import { h } from "../dom.js";
import { backToJobs } from "../pages/jobs.js";
import { ask } from "./dialog.js";
import { askToContinue, askToExtend } from "./extend.js";
import { askWhatIf, startSensitivity } from "./what-if.js";

const DOWNLOADS = [
  ["Report", "report", ".html"],
  ["CSV", "systems?format=csv", ".csv"],
  ["Excel", "systems?format=xlsx", ".xlsx"],
  ["Every run", "runs?format=csv", "-runs.csv"],
  ["Result JSON", "result", "-result.json"],
  ["Job JSON", "portable", "-job.json"],
];

/** A button that waits for its work, and tells `complain` if that fails. */
export function actionButton(kind, label, work, complain) {
  const onclick = async ({ detail: clicks }) => {
    if (element.ariaDisabled || clicks > 1) return;
    element.ariaDisabled = "true";
    complain(null);
    await Promise.resolve().then(work).catch(complain);
    element.ariaDisabled = null;
  };
  const element = h(kind, { onclick }, label);
  return element;
}

/** Only what the caller may do. `barred` is why they may not run this job again, if they may not. */
export function controls(job, result, { owner, barred }, complain) {
  const path = `/v1/jobs/${job.id}`;
  const cancel = () =>
    ask("Cancel this job?", h("p", "It will have no result. To keep the answer so far, stop it instead."), "Cancel the job", () => post(`${path}/cancel`));
  const remove = () =>
    ask("Delete this job?", h("p", job.model === "external" ? "All the runs that you have sent go with it." : "Its result and its checkpoints go with it."), "Delete the job", async () => {
      await request(path, { method: "DELETE" });
      backToJobs();
    });
  if (!job.finished_at) {
    if (!owner) return h("span.muted", `Only ${job.owner} can stop it.`);
    return [actionButton("button.primary", "Stop and answer", () => post(`${path}/stop`), complain), actionButton("button.danger", "Cancel", cancel, complain), job.status === "waiting" && actionButton("button.danger", "Delete", remove, complain)];
  }
  const again = [
    result && result.stopped_by !== "procedure" && actionButton("button.primary", "Continue", () => askToContinue(job, result, path), complain),
    result && actionButton("button", "Extend", () => askToExtend(result, path), complain),
    result?.best && job.procedure !== "pareto" && [
      actionButton("button", "What if…", () => askWhatIf(result, path), complain),
      actionButton("button", "Sensitivity", () => startSensitivity(path), complain),
    ],
    h(result ? "a.button" : "a.button.primary", { href: `#/new/${job.id}` }, "Edit and run again"),
  ];
  return [barred ? h("span.hint", `It cannot be continued, extended or edited. ${barred}`) : again, owner && actionButton("button.danger", "Delete", remove, complain)];
}

export function downloads(job, result, { barred }) {
  const trouble = h("p.error", { role: "alert" });
  const complain = (problem) => say(trouble, problem);
  const lost = barred && result && !result.runs_kept;
  const offered = job.status === "succeeded" ? DOWNLOADS.filter(([, route]) => !(lost && route.startsWith("runs"))) : DOWNLOADS.slice(-1);
  const save = (route, ending) => () => download(`/v1/jobs/${job.id}/${route}`, `shortlist-${job.id}${ending}`);
  return [
    h("span.muted", "Download"),
    offered.map(([label, route, ending]) => actionButton(route === "report" ? "button.primary" : "button", label, save(route, ending), complain)),
    lost && h("span.hint", `The runs were not kept, and making them again would run the job's code. ${barred}`),
    trouble,
  ];
}
