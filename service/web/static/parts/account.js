// Who is signed in, what they may do, and the way out.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { keepOnlyFor, signOut } from "../session.js";

let known = null;

/** {name, noCode, owns(job)}. `noCode` says why the caller may not run code, if they may not. */
export async function account() {
  if (known) return known;
  const { caller, accepts_code: accepted, token_sends_code: allowed } = await get("/v1/cluster");
  keepOnlyFor(caller);
  const noCode = accepted ? null : allowed ? "This service was started without leave to run code." : `Your token, ${caller}, may not run code. Ask for one that may.`;
  known = { name: caller, noCode, owns: (job) => [job.owner, "service"].includes(caller) };
  fill(document.getElementById("account"), h("span.muted.clamped", `Signed in as ${caller}`), h("button.quiet", { onclick: signOut }, "Sign out"));
  return known;
}

export const runsCode = ({ model, procedure, workers }) => !(model.name || model.external) || Boolean(procedure?.code || workers?.runtime_env);
