// What a job's code has printed. It is hidden while there is nothing, and from all but the job's owner.

import { account } from "./account.js";
import { get, request } from "../api.js";
import { h } from "../dom.js";

export function jobLog(path) {
  const text = h("pre.log", { tabindex: 0 });
  const element = h("section.card.stack", { "aria-label": "Log", hidden: true }, h("h2", "What the model printed"), text);
  const owned = Promise.all([get(path), account()]).then(([job, caller]) => caller.owns(job), () => false);
  let asked = 0;

  async function refresh() {
    if (!(await owned)) return;
    const mine = ++asked;
    const printed = await request(`${path}/log`).then((response) => response.text()).catch(() => null); // the page reports a lost service
    if (printed === null || mine !== asked || printed === text.textContent) return;
    const following = text.scrollTop + text.clientHeight >= text.scrollHeight - 4;
    text.textContent = printed;
    element.hidden = !printed;
    if (following) text.scrollTop = text.scrollHeight;
  }

  return { element, refresh };
}
