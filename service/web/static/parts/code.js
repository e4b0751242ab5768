// What a job ran: the model's source, or else what names the model.

import { h } from "../dom.js";

const fileName = (path) => path?.split(/[\\/]/).at(-1);

function listings({ model, procedure }) {
  const of = (code, title) => [
    code.source && [fileName(code.filename) ?? title, code.source],
    code.entry && [title, code.entry.startsWith("only_its_owner:") ? "Only the job's owner may read it." : code.entry],
    code.command && [title, code.command.join(" ")],
    code.simopt && [title, `SimOpt: ${code.simopt}`],
    code.pickle && [title, "It was sent as a Python object, which has no text to show."],
    ...Object.entries(code.modules ?? {}).map(([name, module]) => [name, module.source]),
    ...Object.entries(code.inputs ?? {}),
  ];
  return [...of(model, "The model"), ...of(procedure?.code ?? {}, "The procedure")].filter(Boolean);
}

/** Nothing, for a built-in model. */
export function codeCard(spec) {
  const found = listings(spec).map(([title, text]) => [h("h3", title), h("pre.log", { tabindex: 0 }, text)]);
  return found.length > 0 && h("section.card", { "aria-label": "Code" }, h("details", h("summary", "The code"), h("div.stack.tight", found)));
}
