// A modal question.

import { h } from "../dom.js";
import { onSubmit } from "../forms/problems.js";

/** `act` runs once at a time. It may throw, to keep the dialog open and show why. */
export function ask(title, content, verb, act) {
  const [button, problem] = [h("button.primary", verb), h("p.error", { role: "alert" })];
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Back");
  const form = h("form.stack", h("h2", title), content, problem, h("div.row.end", back, button));
  const dialog = h("dialog.card", { "aria-label": title, onclose: () => dialog.remove() }, form);
  onSubmit(form, button, problem, async () => {
    await act();
    dialog.close();
  });
  document.querySelector("main").append(dialog);
  dialog.showModal();
}
