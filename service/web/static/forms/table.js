// A table of systems, uploaded as soon as it is chosen, to show how it was read.

import { Problem, upload } from "../api.js";
import { fill, h, table } from "../dom.js";
import { parameter, plural } from "../format.js";
import { warnings } from "../parts/answer.js";
import { disclosure, field, queryFields } from "./fields.js";
import { fileInput, sheetPicker } from "./files.js";
import { clearProblems, showProblem } from "./problems.js";

const PLACE = "systems.table";
const HINT = "CSV, Excel or JSON: a row for each system, a column for each parameter. A column called name labels them.";

function preview(read) {
  const { k, columns, preview: rows } = read;
  const line = (row) => h("tr", columns.map((name) => h("td.text", parameter(row[name]))));
  return [h("p", h("strong", plural(k, "system")), k > rows.length && ", of which these are the first:"), h("div.scroll", table(columns, rows.map(line))), warnings(read)];
}

/** `read()` gives the stored table's id. */
export function tableUpload(operation) {
  const { input, file } = fileInput(PLACE);
  const options = queryFields(operation, PLACE);
  const sheet = options.element.querySelector("[name$=sheet]");
  const [sheets, found] = [sheetPicker(sheet), h("div.stack.tight", { role: "status" })];
  const onchange = () => send().catch((problem) => stored || showProblem(element, problem, found));
  const element = h("div.stack", { onchange, "data-not-kept": true }, field(PLACE, "Table of systems", input, HINT), sheets.element, found, disclosure("How to read the file", options.element));
  let stored = null;
  input.addEventListener("change", () => sheets.offer([]));

  async function store(chosen) {
    if (!chosen) throw new Problem("choose a file", PLACE);
    try {
      return await (await upload("/v1/tables", await chosen, options.query(), PLACE, `${PLACE}.`)).json();
    } catch (problem) {
      if (problem.field !== `${PLACE}.sheet`) throw problem;
      sheets.offer((await (await upload("/v1/screen/preview", await chosen, options.query().filter(([name]) => name === "sheet"), PLACE)).json()).sheets ?? []);
      throw new Problem("choose the sheet to read", PLACE);
    }
  }

  function send() {
    clearProblems(element);
    fill(found, file() && "Uploading…");
    const mine = store(file()).then(
      (read) => {
        if (stored === mine) fill(found, preview(read));
        return read.id;
      },
      (problem) => {
        if (stored === mine) fill(found, (stored = null));
        throw problem;
      },
    );
    return (stored = mine);
  }
  return { element, read: () => stored ?? send(), chosen: () => Boolean(file()) };
}
