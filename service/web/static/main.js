// Shows the view that the address names.

import { whenItAnswers } from "./api.js";
import { fill, h } from "./dom.js";
import { docsPage } from "./pages/docs.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { jobForm } from "./pages/new-job.js";
import { screenPage } from "./pages/screen.js";
import { account } from "./parts/account.js";
import { address, borrowKey } from "./session.js";
import { themeSwitch } from "./theme.js";

const main = document.querySelector("main");
let leaving = null;

/** A view is `async (signal) => element`; it stops whatever it started when `signal` aborts. */
function route() {
  const job = location.hash.match(/^#\/jobs\/(\w+)$/);
  if (location.pathname === address("/docs")) return ["./#/api", docsPage];
  if (job) return ["./#/", (signal) => jobPage(job[1], signal)];
  const edited = location.hash.match(/^#\/new\/(\w+)$/);
  if (edited) return ["./#/new", () => jobForm(edited[1])];
  const view = { "#/new": () => jobForm(), "#/screen": screenPage, "#/api": docsPage }[location.hash];
  return view ? [`./${location.hash}`, view] : ["./#/", jobsPage];
}

function failed(problem, signal) {
  whenItAnswers(problem, () => signal.aborted || show());
  if (problem.status === 404) return h("div.card.stack", h("h1", "There is no such job"), h("p", "It may have been deleted. ", h("a", { href: "./#/" }, "See the jobs"), "."));
  return h("div.card.stack", h("h1", "This cannot be shown"), h("p.error", problem.message), h("div", h("button", { onclick: show }, "Try again")));
}

async function show(event) {
  leaving?.abort();
  const { signal } = (leaving = new AbortController());
  const [section, view] = route();
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.getAttribute("href") === section ? "page" : null;
  main.inert = true; // the view that is leaving takes no more clicks
  const content = await account().then(() => view(signal)).catch((problem) => failed(problem, signal));
  if (signal.aborted) return;
  fill(main, content).inert = false;
  document.title = `${main.querySelector("h1").textContent} · Shortlist`;
  if (event) main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

themeSwitch(document.getElementById("theme"));
document.getElementById("skip").addEventListener("click", () => main.focus());
await borrowKey();
addEventListener("hashchange", show);
show();
