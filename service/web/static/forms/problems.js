// Puts an error beside the field that it names.

import { say } from "../api.js";
import { fill } from "../dom.js";
import { settingsNamed } from "./words.js";

const inUse = (element) => !element.closest("[hidden]");

/** The field at `place`; or else the first one inside it; or else the nearest one around it. */
function fieldAt(form, place) {
  const fields = [...form.querySelectorAll("[data-field]")].filter(inUse);
  for (let parts = place.split("."); parts.length; parts.pop()) {
    const name = parts.join(".");
    const exact = fields.find((each) => each.dataset.field === name);
    const found = exact ?? (name === place && fields.find((each) => each.dataset.field.startsWith(`${name}.`)));
    if (found) return found;
  }
  return null;
}

export function clearProblems(form) {
  for (const message of form.querySelectorAll(".error")) message.textContent = "";
  for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
}

/** An error that names no field of the form goes to `elsewhere`. */
export function showProblem(form, problem, elsewhere) {
  const { field: place, message } = problem;
  clearProblems(form);
  const field = place && fieldAt(form, place);
  if (!field) return say(elsewhere, problem);
  const words = message.startsWith(`${field.dataset.field}: `) ? message.slice(field.dataset.field.length + 2) : message;
  fill(field.querySelector(":scope > .error"), settingsNamed(words));
  field.closest("details")?.setAttribute("open", "");
  const control = [...field.querySelectorAll("input:checked"), ...field.querySelectorAll("input, select, textarea")].find(inUse);
  control?.setAttribute("aria-invalid", "true");
  control?.focus({ preventScroll: true });
  field.scrollIntoView({ block: "center" });
}

/** Runs `send` when the form is submitted, once at a time, and shows what goes wrong. */
export function onSubmit(form, button, elsewhere, send) {
  form.addEventListener("input", ({ target }) => target.closest("[data-field]") && clearProblems(target.closest("[data-field]")));
  let clicks = 0;
  form.addEventListener("click", ({ detail }) => (clicks = detail), { capture: true });
  form.addEventListener("keydown", () => (clicks = 0), { capture: true });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled || clicks > 1) return; // the second click of a double one may come after a quick answer
    button.ariaDisabled = "true";
    clearProblems(form);
    await send(event).catch((problem) => showProblem(form, problem, elsewhere));
    button.ariaDisabled = null;
  });
}
