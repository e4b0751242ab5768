// A file input that gives the file as it was when it was chosen, and notices when the same one is chosen again.

import { h } from "../dom.js";

const MOST_COPIED = 64 * 2 ** 20; // a larger file is read from the disk when it is sent, which fails if it has changed

/** `file()` is a promise of the file, or null. Listen to `input` for "change". */
export function fileInput(name) {
  const input = h("input", { type: "file", name });
  let held = null;
  input.addEventListener("change", () => {
    const [chosen] = input.files;
    if (!chosen) return void (held = null);
    const pathless = new File([chosen], chosen.name);
    held = chosen.size > MOST_COPIED ? Promise.resolve(pathless) : chosen.arrayBuffer().then((bytes) => new File([bytes], chosen.name), () => pathless);
    // A browser fires no "change" for the path that the input holds already, though the file may have been edited.
    const transfer = new DataTransfer();
    transfer.items.add(pathless);
    input.files = transfer.files;
  });
  function clear() {
    input.value = "";
    input.dispatchEvent(new Event("change"));
  }
  return { input, file: () => held, clear };
}

/** A choice among a workbook's sheets, which fills in the text field `typed`. It is hidden until there are several. */
export function sheetPicker(typed) {
  const choose = () => (typed.value = select.value);
  const select = h("select", { "aria-label": "Sheet to read", onchange: choose });
  const element = h("label.row", { hidden: true }, h("strong", "Sheet to read"), select);
  function offer(sheets) {
    element.hidden = !sheets.length;
    select.replaceChildren(h("option", { value: "" }, "choose"), ...sheets.map((name) => h("option", { value: name }, name)));
  }
  typed.addEventListener("input", () => (select.value = typed.value));
  return { element, offer };
}
