// The form for a new job, empty or filled in from an earlier one.

import { get, getToSendBack, post } from "../api.js";
import { card, h } from "../dom.js";
import { dropDraft, keepDraft } from "../forms/draft.js";
import { disclosure, placed, schemaFields } from "../forms/fields.js";
import { forecastPanel } from "../forms/forecast.js";
import { futuresSection } from "../forms/futures.js";
import { modelSection } from "../forms/model.js";
import { onSubmit } from "../forms/problems.js";
import { procedureSection } from "../forms/procedure.js";
import { systemsSection } from "../forms/systems.js";
import { uncertainSection } from "../forms/uncertain.js";
import { account } from "../parts/account.js";

const kept = new Map(); // each form as it was left, with its file, so that a job can be mended and sent again

/** Each visit to an earlier job's form starts from that job. Back, Forward and a reload return to the same visit. */
function draftName(earlierId) {
  if (earlierId && !history.state?.visit) history.replaceState({ visit: `${Date.now()}${Math.random()}` }, "");
  return earlierId ? `${earlierId}/${history.state.visit}` : "new";
}

export async function jobForm(earlierId = null) {
  const draft = draftName(earlierId);
  if (kept.has(draft)) return kept.get(draft);
  const [{ models }, { procedures }, api] = await Promise.all(["/v1/models", "/v1/procedures", "/openapi.json"].map(get));
  const earlier = earlierId ? await getToSendBack(`/v1/jobs/${earlierId}/spec`) : {};
  const [{ schemas }, typed] = [api.components, placed(earlier)];
  const systems = systemsSection(api, earlier, typed, (searching) => fitTo(searching));
  const model = modelSection(models, schemas, (await account()).noCode, earlier, typed, systems.setModel);
  const procedure = procedureSection(procedures, schemas, earlier, typed, model.hideObjective);
  const options = schemaFields(schemas.JobSpec, "", { names: ["label", "seed", "crn", "deadline", "ahead"], typed });
  options.element.querySelector("[name=crn]").options[0].text = "yes, where possible";
  const uncertain = uncertainSection(earlier.uncertain);
  const futures = futuresSection(earlier);
  const workers = schemaFields(schemas.WorkersSpec, "workers", { typed });
  const forecast = forecastPanel(procedure.setDelta);
  const [start, attempt, elsewhere] = [h("button.primary", "Start the job"), h("button", "Try it and forecast"), h("p.error", { role: "alert" })];
  const fitTo = (searching) => procedure.setSearching((attempt.hidden = searching)); // a search costs its budget
  fitTo(Boolean(earlier.systems?.space));
  const startAfresh = () => (dropDraft(draft), location.reload());
  const form = h(
    "form.stack.narrow",
    { novalidate: true, oninput: ({ target }) => target.name === "label" || forecast.outdate() },
    h("div.row.apart", { "data-not-kept": true }, h("h1", "New job"), h("button.link", { type: "button", onclick: startAfresh }, earlierId ? "Undo my changes" : "Clear the form")),
    earlierId && h("p.muted", "This starts from ", h("a", { href: `#/jobs/${earlierId}` }, "an earlier job"), ", which stays as it is."),
    model.element,
    systems.element,
    procedure.element,
    card("4. Options", options.element, futures.element, uncertain.element, disclosure("Workers", workers.element)),
    forecast.element,
    elsewhere,
    h("div.row", start, attempt),
  );
  onSubmit(form, start, elsewhere, async ({ submitter }) => {
    const job = { ...model.read(), ...(await systems.read()), ...procedure.read(), ...options.read(), ...(await uncertain.read()), workers: workers.read() };
    Object.assign(job, futures.read(job.procedure.name === "compare"));
    if (submitter === attempt) return forecast.run(job);
    const { id } = await post("/v1/jobs", job);
    forecast.abandon();
    location.hash = `#/jobs/${id}`;
  });
  keepDraft(form, draft);
  kept.set(draft, form);
  return form;
}
