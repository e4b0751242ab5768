// From what was typed to JSON. The service does the judging, but text that could be read in two ways is asked about here.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
const RANGE = /^(\S+?)\s*\.\.\s*(\S+)(?:\s+(?:step|by)\s+(\S+))?$/;
const MOST_VALUES = 1_000_000;

/** Where the browser can, a number is sent as typed: 1.0 stays a float, and a long seed keeps its digits. */
const number = (text) => (JSON.rawJSON && JSON_NUMBER.test(text) ? JSON.rawJSON(text) : Number(text));

function scalar(text) {
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return number(text);
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === "true";
  return /^".*"$/.test(text) ? text.slice(1, -1) : text;
}

const items = (text) => (text.match(/\s*"[^"]*"\s*(?=,|$)|[^,]+/g) ?? []).map((item) => item.trim()).filter(Boolean);

/** As `items`, but a comma within brackets, as in quantile(wait, 0.9), stays in its item. */
const listItems = (text) => items(text.replace(/\([^()]*\)/g, (part) => part.replaceAll(",", "\0"))).map((item) => item.replaceAll("\0", ","));

const GROUPED = /^[+-]?[1-9]\d{0,2}([, _]\d{3})+$/;
const wholeOnly = (types) => types.includes("integer") && !types.includes("number");

/** The text, without the marks between a whole number's thousands. Throws for any other number with a comma in it. */
export function checkNumber(text, types) {
  if (wholeOnly(types) && GROUPED.test(text)) return text.replace(/[, _]/g, "");
  if (!types.some((type) => type === "number" || type === "integer") || !/^[+-]?[\d.]*(, ?\d[\d.]*| \d{3})+$/.test(text)) return text;
  const [decimal, whole] = [text.replace(",", "."), text.replace(/[, ]/g, "")];
  const meant = [!wholeOnly(types) && NUMBER.test(decimal) && decimal, GROUPED.test(text.split(".")[0]) && whole].filter(Boolean);
  throw new Error(meant.length ? `write ${meant.join(" or ")}, with no comma or space` : `write one ${wholeOnly(types) ? "whole " : ""}number, with no comma or space`);
}

/** `types` are the JSON types that the field's schema allows. Throws if the text is meant as JSON and is not. */
export function fieldValue(text, types) {
  if (types.includes("string") && types.length === 1) return text;
  if (/^[[{]/.test(text)) {
    try {
      return JSON.parse(text, (_, value, context) => (typeof value === "number" && context ? number(context.source) : value));
    } catch (error) {
      throw new Error(`is not valid JSON: ${error.message}`);
    }
  }
  if (types.includes("array") && (text.includes(",") || types.length === 1)) return listItems(text).map(scalar);
  return scalar(checkNumber(text, types));
}

function decimals(text) {
  const [digits, exponent = 0] = text.toLowerCase().split("e");
  return Math.max((digits.split(".")[1] ?? "").length - exponent, 0);
}

function range(texts) {
  const [from, to, step] = texts.map(Number);
  const length = Math.floor((to - from) / step + 1e-9) + 1;
  if (!(length >= 1 && step !== 0)) throw new Error(`a step of ${step} does not lead from ${from} to ${to}`);
  if (length > MOST_VALUES) throw new Error("a range may have a million values at most; upload a table instead");
  const places = Math.min(Math.max(...texts.map(decimals)), 100);
  return Array.from({ length }, (_, j) => (places ? number((from + j * step).toFixed(places)) : from + j * step));
}

/** Commas that may be within numbers, as in "1,000, 2,000" or "0,5; 1,5". */
function checkCommas(text) {
  const bare = text.replace(/"[^"]*"/g, "x");
  const [tight] = bare.match(/[\d.]*\d,\d+/) ?? [];
  const plainList = !/,\s|;|\d,0\d|\d\s+\d/.test(bare) && !/^\s*[+-]?\d{1,3},\d{3}\s*$/.test(bare) && !(bare.includes("..") && /\s(step|by)\s/.test(bare));
  if (tight && !plainList) throw new Error(`is ${tight} one number or two? Write a number as 1000 or 0.5, and put a comma and a space between values`);
}

/** An item that is no number, but looks like an attempt at a number, a range or a list. */
function checkText(item) {
  const [, from, to] = item.match(/^([+-]?[\d.]+)\s*(?:-|–|—|:|…|to)\s*([+-]?[\d.]+)(?:\s+(?:step|by)\s.*)?$/i) ?? [];
  if (from) throw new Error(`write a range as ${from}..${to}, or text in quotes as "${item}"`);
  const unpaired = item.split(/[([{]/).length !== item.split(/[)\]}]/).length;
  if (unpaired || /;|^range\(|^['‘“[]/.test(item) || (/\d/.test(item) && !/\p{L}/u.test(item))) {
    throw new Error(`${item} is not a number. Put commas between values, and text in double quotes`);
  }
}

/** "1..4, 8", "0..1 step 0.25" or "fifo, lifo" as a list. A range includes both its ends. */
export function axisValues(text) {
  checkCommas(text);
  return items(text).flatMap((item) => {
    const [, from, to, step = "1"] = item.match(RANGE) ?? [];
    if (!NUMBER.test(from)) {
      if (!NUMBER.test(item) && !item.startsWith('"')) checkText(item);
      return [scalar(item)];
    }
    if (item.includes("...") || ![to, step].every((part) => NUMBER.test(part))) throw new Error(`write a range as 1..8 or 0..1 step 0.1 (got ${item})`);
    return range([from, to, step]);
  });
}

/** As `axisValues`, but a range stays one: "2..19" is whole numbers, "0..0.6" any number, and "1..1000 log" is by ratios. */
export function decisionValues(text) {
  const [, rest, log] = text.trim().match(/^(.*?)(\s+log)?$/s);
  const [, from, to, step] = rest.match(RANGE) ?? [];
  if (![from, to, step ?? "1"].every((part) => NUMBER.test(part))) return axisValues(text);
  const whole = [from, to].every((part) => /^[+-]?\d+$/.test(part));
  return { low: Number(from), high: Number(to), ...((step || whole) && { step: Number(step ?? 1) }), ...(log && { log: true }) };
}

const json = (value) => JSON.stringify(value);

/** What to type for `fieldValue` to give this value back. */
export function fieldText(value, types) {
  if (value === null || value === undefined) return "";
  if (typeof value !== "string") return ["{}", "[]"].includes(json(value)) ? "" : json(value);
  return types.join() === "string" || (!/^[[{]|,/.test(value) && scalar(value) === value) ? value : `"${value}"`;
}

/** What to type for `axisValues` to give these values back, or null if nothing does. */
export function axisText(values) {
  const text = values.map((value) => (typeof value === "string" && /^[a-z][\w -]*$/i.test(value) ? fieldText(value, []) : json(value))).join(", ");
  try {
    return json(axisValues(text)) === json(values) ? text : null;
  } catch {
    return null;
  }
}

/** What to type for `decisionValues` to give this back, or null if nothing does. */
export function decisionText(values) {
  if (Array.isArray(values)) return axisText(values);
  const { low, high, step, log } = JSON.parse(json(values));
  const whole = Number.isInteger(low) && Number.isInteger(high);
  return `${low}..${high}${step ? (whole && step === 1 ? "" : ` step ${step}`) : whole ? ".0" : ""}${log ? " log" : ""}`;
}

/** "nurses=3, doctors=4" as parameters. Anything else is a name, a number or JSON. */
export function baselineValue(text) {
  const pairs = (text.match(/(?:"[^"]*"|[^,"])+/g) ?? []).map((item) => item.match(/^([^="{]+)=(.*)$/));
  if (!pairs.length || !pairs.every(Boolean)) return fieldValue(text, ["number", "string"]);
  return Object.fromEntries(pairs.map(([, name, value]) => [name.trim(), scalar(value.trim())]));
}

export function baselineText(value = null) {
  if (value?.constructor !== Object) return typeof value === "string" && value.includes("=") ? `"${value}"` : fieldText(value, []);
  const text = Object.entries(value).map(([name, each]) => `${name}=${fieldText(each, [])}`).join(", ");
  return json(baselineValue(text)) === json(value) ? text : json(value);
}
