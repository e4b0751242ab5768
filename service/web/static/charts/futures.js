// The systems by the futures: how far each is behind each future's best.

import { h, table } from "../dom.js";

const DARKEST = 55; // per cent of the main colour, on which text is still legible

function cell({ text, shade, wins }) {
  const element = h(`td.number${wins ? ".wins" : ""}`, text);
  if (shade) element.style.background = `color-mix(in srgb, var(--accent) ${Math.round(DARKEST * shade)}%, transparent)`;
  return element;
}

export function futuresChart({ title, futures, rows, note }) {
  const heading = [h("th", { scope: "col" }, "System"), ...futures.map((name) => h("th.number", { scope: "col" }, name))];
  const line = ({ label, chosen, cells }) => h(chosen ? "tr.chosen" : "tr", h("td.text", label, chosen && h("small", " (the choice)")), cells.map(cell));
  return h("section.card.stack.told.by-future", { "aria-label": title }, h("h2", title), h("div.scroll", { tabindex: 0 }, table(heading, rows.map(line))), h("p.hint", note));
}
