// The answer so far, and the warnings.

import { h } from "../dom.js";
import { count, describe, nameOf, plural, withError } from "../format.js";
import { settingsNamed } from "../forms/words.js";

/** From a progress report. `view` has the labels that tell systems of one name apart. */
export function answerSoFar({ best, guarantee }, view) {
  const label = best && (view?.leaders.find((row) => row.index === best.index)?.label ?? nameOf(best.system) ?? describe(best.system));
  const figures = best?.n > 0 && h("p.muted", `${"estimate_error" in best ? `Estimate ${withError(best.estimate, best.estimate_error)}` : `Mean ${withError(best.mean, best.std_error)}`}, from ${plural(best.n, "replication")}`);
  return [
    h("div.stack.tight", h("h2", "Leader so far"), best ? h("p.choice", label) : h("p.choice.muted", "None yet"), figures),
    h("div.stack.tight", h("h2", "Guarantee so far"), h("p.statement", guarantee.statement)),
  ];
}

export const outOf = (part, whole) => [count(part), whole ? h("small", ` of ${count(whole)}`) : null];

/** Those of a result, a report of progress or a preview, in their words for a reader who writes no code. */
export const warnings = (from) =>
  (from?.warnings ?? []).map((text, j) => h("p.notice", h("strong", "Warning: "), settingsNamed(from.warning_codes?.[j]?.plain ?? text)));

/** Of a failed replication it says what happened, without the command that runs it again. */
export function failure({ message, traceback, system, replication, reason }) {
  const words = system && reason ? `${describe(system)}, replication ${replication}: the model ${reason}` : message;
  return h("div.notice.bad.stack", h("p", words), traceback ? h("pre", traceback) : null);
}
