// The list of jobs, and the cluster.

import { get, poll } from "../api.js";
import { card, h, numericHeader, refill, stats, statusBadge, table } from "../dom.js";
import { byOwner, count, describe, duration, jobTitle, moment, nameOf, NONE, plural } from "../format.js";
import { outOf } from "../parts/answer.js";
import { pager } from "../parts/pager.js";
import { address } from "../session.js";

const LIMIT = 20;
const LAST_VIEW = address("/draft/jobs");
// By the words on a job's badge.
const FILTERS = {
  queued: { status: "queued" },
  running: { status: "running" },
  waiting: { status: "waiting" },
  succeeded: { shortfall: "none" },
  ...Object.fromEntries(["stopped early", "no answer", "none qualifies", "no guarantee"].map((shortfall) => [shortfall, { shortfall }])),
  failed: { status: "failed" },
  cancelled: { status: "cancelled" },
};

/** Goes to the list, with the search, the filter and the page that it last had. */
export const backToJobs = (view = sessionStorage.getItem(LAST_VIEW)) => (location.hash = view ? `#/?${view}` : "#/");

const queryOf = (values) => String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));

function winner({ outcome, progress, finished_at: ended }) {
  if (outcome) return [h("p.hint", outcome.heading), h("span.clamped", outcome.decision)];
  const leader = !ended && progress?.best?.system;
  return leader ? [h("p.hint", "Leader so far"), h("span.clamped", nameOf(leader) ?? describe(leader))] : NONE;
}

function jobRow(job) {
  const { progress, budget } = job;
  const counts = job.outcome ?? progress; // a result leaves out the replications that were still on their way
  const shares = progress ? [progress.replications / budget.replications, progress.elapsed_s / budget.seconds, progress.cpu_s / budget.cpu_seconds] : [];
  const known = shares.filter(Number.isFinite);
  const bar = !job.finished_at && known.length > 0 && h("progress", { value: Math.max(...known), "aria-label": "Share of the budget used" });
  return h(
    "tr",
    h("td.text", h("a", { href: `#/jobs/${job.id}` }, jobTitle(job)), h("p.hint", `${job.procedure} · ${job.k ? plural(job.k, "system") : "a search"}${byOwner(job)}`)),
    h("td.text", winner(job)),
    h("td", statusBadge(job.status, job.outcome?.shortfall), bar),
    h("td.number.roomy", count(counts?.survivor_count)),
    h("td.number.roomy", counts ? outOf(counts.replications, budget.replications) : NONE),
    h("td.number.roomy", job.status === "running" ? count(progress?.workers) : NONE),
    h("td.number.roomy", duration(progress?.elapsed_s)),
    h("td.number.roomy.muted", moment(job.created_at)),
  );
}

function jobsTable(jobs, filtered) {
  if (!jobs.length) return h("p.empty", filtered ? "No job matches." : ["No jobs yet. ", h("a", { href: "#/new" }, "Start one"), "."]);
  const roomy = ["Survivors", "Replications", "Workers", "Time", "Submitted"].map((name) => h("th.number.roomy", { scope: "col" }, name));
  return table(["Job", "Answer", "Status", ...roomy], jobs.map(jobRow));
}

function clusterView(cluster) {
  if (!cluster.connected) return h("p.notice", cluster.error ? `Ray does not answer: ${cluster.error}` : "Ray is starting.");
  const role = (name) => count(cluster.actors.filter((actor) => actor.role === name).length);
  const rows = cluster.nodes.map((node) =>
    h(
      "tr",
      h("td.text", node.address, h("span.muted.roomy", ` ${node.id.slice(0, 8)}`)),
      h("td.number", outOf(Number((node.cpus - node.cpus_free).toFixed(2)), node.cpus)),
      h("td.number.roomy", `${(node.memory / 2 ** 30).toFixed(1)} GiB`),
      h("td.number", count(node.simulators)),
    ),
  );
  const totals = [["Ray", cluster.embedded ? "embedded" : "external"], ["Nodes", count(cluster.nodes.length)], ["CPUs", count(cluster.cpus)], ["Workers", role("simulator")], ["Coordinators", role("coordinator")]];
  const header = ["Node", numericHeader("CPUs in use"), h("th.number.roomy", { scope: "col" }, "Memory"), numericHeader("Workers")];
  return [h("dl.stats", stats(totals)), h("div.scroll", table(header, rows))];
}

export async function jobsPage(signal) {
  const [list, nodes, trouble] = [h("div.scroll"), h("div.stack"), h("div.stack", { role: "status" })];
  const start = new URLSearchParams(location.hash.split("?")[1]); // the address keeps the view, for Back and a reload
  let offset = LIMIT * Math.min(Math.max((parseInt(start.get("page")) || 1) - 1, 0), 1e9);
  const pages = pager((to) => refresh((offset = to)));
  const options = Object.keys(FILTERS).map((status) => h("option", { selected: status === start.get("status") }, status));
  const filter = h("select", { "aria-label": "Status", onchange: () => refresh((offset = 0)) }, h("option", { value: "" }, "Any status"), options);
  const search = h("input", { type: "search", "aria-label": "Search", placeholder: "Search", maxlength: 200, value: start.get("search"), oninput: () => refresh((offset = 0)) });
  const query = () => queryOf({ limit: LIMIT, offset, ...FILTERS[filter.value], search: search.value.trim() });
  let shown = null;

  async function refresh() {
    if (signal.aborted) return;
    const [asked, view] = [query(), queryOf({ search: search.value.trim(), status: filter.value, page: offset && offset / LIMIT + 1 })];
    sessionStorage.setItem(LAST_VIEW, view);
    if (view !== (shown ??= view)) history.replaceState(null, "", `#/${(shown = view) && `?${view}`}`);
    try {
      const [page, cluster] = await Promise.all([get(`/v1/jobs?${asked}`), get("/v1/cluster")]);
      if (asked !== query()) return;
      if (offset && offset >= page.total) return refresh((offset = LIMIT * Math.max(Math.ceil(page.total / LIMIT) - 1, 0)));
      const focused = list.contains(document.activeElement) && document.activeElement.getAttribute("href");
      refill(list, [page.jobs, asked], () => jobsTable(page.jobs, filter.value || search.value.trim()));
      if (focused) list.querySelector(`a[href="${focused}"]`)?.focus({ preventScroll: true });
      refill(nodes, cluster, () => clusterView(cluster));
      pages.show(page);
      refill(trouble, null, () => null);
    } catch (problem) {
      refill(trouble, problem.message, () => h("p.notice.bad", `${problem.message} Trying again…`));
    }
  }

  poll(refresh, 1000, signal);
  return h(
    "div.stack",
    h("div.row.apart", h("h1", "Jobs"), h("div.row", search, filter, h("a.button.primary", { href: "#/new" }, "New job"))),
    trouble,
    h("section.card.stack", { "aria-label": "Jobs" }, list, pages.element),
    card("Cluster", nodes),
  );
}
