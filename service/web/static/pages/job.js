// One job, live.

import { get, poll, whenItAnswers } from "../api.js";
import { effortChart } from "../charts/effort.js";
import { heatChart } from "../charts/heat.js";
import { searchChart, standardChart, survivorsChart, workersChart } from "../charts/history.js";
import { leadersChart } from "../charts/leaders.js";
import { fill, h, refill, stats, statusBadge } from "../dom.js";
import { byOwner, count, countRange, duration, durationRange, jobTitle, NONE, parameter, plural } from "../format.js";
import { account, runsCode } from "../parts/account.js";
import { controls, downloads } from "../parts/actions.js";
import { answerSoFar, failure, outOf, warnings } from "../parts/answer.js";
import { codeCard } from "../parts/code.js";
import { jobLog } from "../parts/log.js";
import { roundCard } from "../parts/rounds.js";
import { decision, evidence } from "../parts/story.js";
import { systemsTable } from "../parts/systems-table.js";
import { follow } from "../stream.js";

const ENDINGS = { procedure: "ended by its own rule", budget: "stopped by the budget", time: "stopped by the time limit", user: "stopped by hand" };
const PAUSES = { waiting: "Waiting", recovering: "Recovering", suspended: "Paused at a checkpoint, until its next turn" };
const STAGES = { uncertainty: "trying the uncertain inputs", search: "Searching", procedure: "Racing the finalists", neighbours: "Racing the neighbours", confirmation: "Confirming", closing: "Checking the model" };
const LINKS = { lost: "The connection is lost. Reconnecting…", gone: "This job has been deleted." };

function subtitle(job, result, parentListed, caller) {
  const direction = job.goal === "min" ? "lower is better" : "higher is better";
  const facts = [job.label && jobTitle({ model: job.model }), job.procedure, job.k ? plural(job.k, "system") : "a search", job.goal && !["pareto", "compare"].includes(job.procedure) && direction, `seed ${job.seed}`];
  const words = [...facts, result?.stopped_by === "user" && job.owner === caller.name ? "stopped by you" : ENDINGS[result?.stopped_by]].filter(Boolean).join(" · ") + byOwner(job);
  return [words, job.continues && [" · continues ", parentListed ? h("a", { href: `#/jobs/${job.continues}` }, "an earlier job") : "a job that is no longer listed"]];
}

function tolerance({ guarantee, target_delta: target = null }) {
  const reached = guarantee.kind === "none" ? null : guarantee.delta;
  const figure = reached === null ? "none yet" : parameter(reached === target ? reached : Number(reached.toPrecision(3)));
  return (target !== null || reached > 0) && ["Delta reached", [figure, target !== null && h("small", ` target ${parameter(target)}`)]];
}

function timing(job, left) {
  const { progress } = job;
  return [
    ["Time", duration(progress?.elapsed_s)],
    left && ["Time left", [durationRange(left.seconds), h("small.below", `${countRange(left.replications)} more runs`)]],
    !job.finished_at && progress?.no_end_in_sight && ["Time left", ["No end in sight", h("small.below", "stop when the delta reached will do")]],
    ["CPU time", duration(progress?.cpu_s)],
    !job.finished_at && ["Workers", count(progress?.workers)],
    ["Workers busy", progress ? `${Math.round(100 * progress.utilization)}%` : NONE],
  ];
}

function figures(job, now) {
  const { progress, budget } = job;
  const left = !job.finished_at && progress?.remaining;
  return stats([
    now?.search ? ["Designs tried", count(now.search.tried)] : job.k && job.procedure !== "compare" && ["Survivors", outOf(now?.survivor_count ?? job.k, job.k)],
    now?.search && !job.finished_at && ["Stage", STAGES[now.search.stage]],
    [job.model === "external" ? "Runs used" : "Replications", outOf(now?.replications ?? 0, budget.replications)],
    now?.reused > 0 && ["Reused", count(now.reused)],
    progress && tolerance({ ...progress, guarantee: now.guarantee }),
    ...(job.model === "external" ? [] : timing(job, left)),
  ].filter(Boolean));
}

function notices({ job, result, link, pause, problem }) {
  return [
    LINKS[link] && h("p.notice.plain", LINKS[link]),
    problem && h("p.notice.bad", problem),
    !job.finished_at && pause && h("p.notice.plain", pause),
    job.error && failure(job.error),
    job.status === "cancelled" && h("p.notice.plain", "The job was cancelled, so it has no result."),
    warnings(result ?? job.progress),
  ];
}

export async function jobPage(id, signal) {
  const path = `/v1/jobs/${id}`;
  const [first, caller] = await Promise.all([get(path), account()]);
  const [spec, parents] = await Promise.all([get(`${path}/spec`), first.continues && get(`/v1/jobs?search=${first.continues}`)]);
  const rights = { owner: caller.owns(first), barred: runsCode(spec) && caller.noCode };
  const state = { job: first, reports: [], view: null, result: null, story: null, link: "live", pause: null, problem: null };
  const [survivors, standard, workers, leaders, heat, effort] = [survivorsChart, standardChart, workersChart, leadersChart, heatChart, effortChart].map((make) => make());
  const [status, about, buttons, files] = [h("span", { role: "status" }), h("p.muted"), h("div.row"), h("div.row")];
  const [messages, words, numbers, all] = [h("div.stack.tight", { "aria-live": "polite" }), h("div.answer"), h("dl.stats"), h("div.stack")];
  const [upper, lower] = [h("div.charts", survivors.element, standard.element, workers.element), h("div.charts.large", leaders.element, heat.element)];
  const [told, course] = [h("div.stack"), h("h2", { hidden: true }, "How the procedure went")];
  const [log, search] = [jobLog(path), searchChart()];
  const compares = first.procedure === "compare"; // so it has no leader, and sets nothing aside
  const round = spec.model.external && (await roundCard(first, rights.owner));
  let due = false;
  let drawnView = null;

  function complain(problem) {
    state.problem = problem?.message;
    whenItAnswers(problem, () => state.problem === problem.message && complain(null));
    redraw();
  }

  function draw() {
    due = false;
    const { job, result, story, reports, view } = state;
    const abandoned = job.finished_at && job.status !== "succeeded";
    const now = result ?? job.progress;
    const awaited = job.status === "succeeded" && !story; // whether it is a success is for the story to say
    refill(status, [job.status, awaited], () => statusBadge(awaited ? "ended" : job.status, story?.shortfall));
    refill(about, Boolean(result), () => subtitle(job, result, parents?.jobs.some((each) => each.id === job.continues), caller));
    refill(buttons, [job.finished_at, Boolean(result)], () => controls(job, result, rights, complain));
    refill(files, [job.status === "succeeded", Boolean(result)], () => downloads(job, result, rights));
    refill(messages, [state.link, state.pause, state.problem, job.status, job.error, now?.warnings], () => notices(state));
    refill(words, [now?.best, now?.guarantee, job.status, Boolean(result), Boolean(view)], () => (story ? decision(story) : now ? (compares ? h("p.muted", "The table appears when the job ends, or when you stop it.") : answerSoFar(now, view)) : h("p.muted", spec.model.external ? "Waiting for your first runs." : "Waiting for its turn and its workers.")));
    fill(numbers, figures(job, now));
    if (round && job.finished_at) round.end();
    words.hidden = abandoned;
    upper.hidden = Boolean(job.finished_at || round) && !now?.replications;
    workers.element.hidden = Boolean(spec.model.external);
    course.hidden = !story || upper.hidden;
    effort.element.hidden = compares || abandoned || upper.hidden || job.status === "waiting";
    standard.element.hidden = Boolean(compares || result?.details.known_objective || now?.search); // it has no sample means to speak of
    lower.hidden = effort.element.hidden || Boolean(result?.details.known_objective) || now?.search?.stage === "search";
    survivors.show(job.k, result ? [] : reports, view?.survival);
    standard.show(reports);
    workers.show(reports);
    search.show(now?.search);
    survivors.element.hidden = compares || Boolean(now?.search);
    if (view && view !== drawnView) {
      drawnView = view;
      heat.show(view.heat_map, job.goal);
      effort.show(view.effort);
    }
    if (view) leaders.show(view, job.procedure === "pareto" ? null : now?.best?.index); // the stream is fresher than the view
  }

  function redraw() {
    if (!due) requestAnimationFrame(draw);
    due = true;
  }

  function hear(event) {
    const { job, reports } = state;
    if (event.type === "progress") {
      while (reports.at(-1)?.replications > event.progress.replications) reports.pop(); // back at a checkpoint
      if (event.progress.workers) state.pause = null;
      reports.push(event.progress);
      if (!job.finished_at) job.progress = event.progress;
    } else if (event.type === "finished") {
      Object.assign(job, { status: event.status, finished_at: event.time, error: event.error ?? null, progress: event.progress });
    } else {
      state.pause = PAUSES[event.type] ? [PAUSES[event.type], event.reason].filter(Boolean).join(": ") : null;
      if (!job.finished_at) job.status = event.status ?? job.status;
    }
    redraw();
  }

  const done = new AbortController();
  let refreshing = false;

  /** The view is too large for the stream, so it is fetched; with the result, once the job has succeeded. */
  async function refresh() {
    const { job } = state;
    const succeeded = job.status === "succeeded";
    if (refreshing || done.signal.aborted || state.link !== "live" || !(succeeded || job.status === "running")) return;
    refreshing = true;
    try {
      const ended = ["result", "story"].map((route) => (succeeded ? get(`${path}/${route}`) : null));
      const [view, fresh, result, story] = await Promise.all([get(`${path}/view`), get(path), ...ended]);
      Object.assign(state, { view: view ?? state.view, result, story });
      if (!job.finished_at) job.error = fresh.error; // a full disk shows here before it shows in any event
      if (result) {
        done.abort();
        fill(told, evidence(story, heat.element));
        fill(all, !compares && systemsTable((query) => get(`${path}/systems?${new URLSearchParams(query)}`), job.goal, result.survivor_count > 1, result.statistic ? "estimate" : "mean"));
      }
      redraw();
    } catch (problem) {
      if (problem.status) complain(problem);
    }
    refreshing = false;
  }

  const linked = (link) => redraw((state.link = link));
  follow(path, hear, linked, signal).then(() => signal.aborted || Promise.all([refresh(), log.refresh()]));
  poll(() => state.job.status === "running" && state.link === "live" && log.refresh(), 2000, signal);
  poll(refresh, 700, AbortSignal.any([signal, done.signal]));
  draw();
  return h(
    "div.stack",
    h("div.row.apart", h("div.stack.tight", h("div.row", h("h1", jobTitle(state.job)), status), about), buttons),
    messages,
    round && round.element,
    h("section.card.stack", { "aria-label": "Answer" }, words, numbers),
    files,
    search.element,
    told,
    all,
    codeCard(spec),
    course,
    lower,
    upper,
    effort.element,
    log.element,
  );
}
