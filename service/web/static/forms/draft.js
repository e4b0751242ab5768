// Keeps what was typed into a form through a reload, as the steps that the user took.
//
// A step names its control by its words, and by its place among the controls with the same words. So any part of a
// form is kept without knowing of this, and a step that no longer fits is passed over. Files cannot be kept.

import { address } from "../session.js";
import { revealFilled } from "./fields.js";

const CONTROLS = "input:not([type=file]), select, textarea, button[type=button]";

const controlsOf = (form) => [...form.querySelectorAll(CONTROLS)].filter((control) => !control.closest("[data-not-kept]"));
const wordsOf = (control) => `${control.type} ${control.name?.startsWith("choice-") ? "" : control.name} ${control.ariaLabel ?? control.labels[0]?.textContent ?? control.textContent}`;
const alike = (form, words) => controlsOf(form).filter((control) => wordsOf(control) === words);
const place = (name) => address(`/draft/${name}`);

/** Sets a control as the user would. */
export function enter(control, value) {
  if (control.type === "radio" || control.type === "button") return control.click();
  if (control.options && ![...control.options].some((option) => option.value === value)) return;
  if (control.type === "checkbox") control.checked = value;
  else control.value = value;
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}

export const dropDraft = (name) => sessionStorage.removeItem(place(name));

/** Takes the steps that were kept under `name` again, and keeps those that follow. */
export function keepDraft(form, name) {
  const steps = JSON.parse(sessionStorage.getItem(place(name)) ?? "[]");
  document.body.append(form); // a radio button that is in no document fires no event
  for (const { words, nth, value } of steps) {
    const control = alike(form, words)[nth];
    if (control) enter(control, value);
  }
  revealFilled(form).remove();

  function note({ type, target }) {
    if (!controlsOf(form).includes(target) || (type === "click") !== (target.type === "button")) return;
    const words = wordsOf(target);
    const step = { words, nth: alike(form, words).indexOf(target), value: target.type === "checkbox" ? target.checked : target.value };
    if (type === "input" && steps.at(-1)?.words === words && steps.at(-1).nth === step.nth) steps.pop();
    steps.push(step);
    try {
      sessionStorage.setItem(place(name), JSON.stringify(steps));
    } catch {
      dropDraft(name); // it is too large to keep, and half a draft would mislead
    }
  }
  for (const type of ["input", "click"]) form.addEventListener(type, note, { capture: true });
}
