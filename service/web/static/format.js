// Numbers, times and systems as text.

export const NONE = "–";

export const count = (value) => (value === null || value === undefined ? NONE : value.toLocaleString("en-US"));

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const compact = (value) => value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });

const grouped = (value, minimumFractionDigits, maximumFractionDigits) => value.toLocaleString("en-US", { minimumFractionDigits, maximumFractionDigits });

/** A value to the digits that a difference of `resolution` needs, by the rules of reports/words/digits.py. */
export function precise(value, resolution) {
  if (value === null || value === undefined) return NONE;
  if (!(resolution > 0)) return Math.abs(value) >= 1 && Math.abs(value) < 1e13 ? grouped(Number(value.toPrecision(10)), 0, 10) : String(Number(value.toPrecision(10)));
  const decimals = -Math.floor(Math.log10(resolution) + 1e-9);
  if (decimals <= 9 && Math.abs(value) < 1e13) return grouped(value, Math.max(decimals, 0), Math.max(decimals, 0)).replace(/^-(?=[0.]+$)/, "");
  const digits = Math.floor(Math.log10(Math.abs(value) || resolution)) + decimals;
  return value === 0 ? "0" : value.toExponential(Math.min(Math.max(digits, 0), 15));
}

/** Values to six digits, or to as many more as show how the closest two differ. */
export function apart(values) {
  const sorted = [...new Set(values.map((value) => Number(value.toPrecision(15))))].sort((a, b) => a - b);
  const gap = Math.min(...sorted.slice(1).map((value, j) => value - sorted[j]));
  const digits = (value) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value) / gap)) + 2, 6), 15);
  return values.map((value) => String(Number(value.toPrecision(digits(value)))));
}

/** A mean to the digits that its standard error supports. */
export const estimate = (value, stdError) => precise(value, stdError === null ? Math.abs(value) / 1000 : stdError / 10);

export const withError = (value, stdError) => estimate(value, stdError) + (stdError > 0 ? ` ± ${estimate(stdError, stdError)}` : "");

export function duration(seconds) {
  if (seconds === null || seconds === undefined) return NONE;
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min ${Math.floor(seconds % 60)} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

const UNITS = [[2 * 86400, 86400, "days"], [2 * 3600, 3600, "h"], [120, 60, "min"], [0.1, 1, "s"], [0, 0.001, "ms"]]; // from, size, name
const twoDigits = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 2 });
const range = (low, high) => (low === high ? low : `${low} to ${high}`);

/** A forecast of seconds, each end in the unit that suits it. */
export function durationRange(ends) {
  if (!ends?.every(Number.isFinite)) return NONE;
  const [low, high] = ends.map((end) => {
    const [, size, unit] = UNITS.find(([from]) => end >= from);
    return [twoDigits(end / size), unit];
  });
  return low[1] === high[1] ? `${range(low[0], high[0])} ${high[1]}` : `${low.join(" ")} to ${high.join(" ")}`;
}

export const roughly = (seconds) => durationRange([seconds, seconds]);

export const countRange = (ends) => (ends?.every(Number.isFinite) ? (ends[0] === ends[1] ? count(ends[0]) : range(...ends.map(twoDigits))) : NONE);

export const moment = (iso) => new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export function parameter(value) {
  if (typeof value === "number") return String(Number.isInteger(value) ? value : Number(value.toPrecision(10)));
  return typeof value === "string" ? value : JSON.stringify(value);
}

export const describe = (system) => Object.entries(system).map(([name, value]) => `${name}=${parameter(value)}`).join(", ");

/** A system's own name, if it has one. */
export function nameOf(system) {
  const key = Object.keys(system).find((name) => name.toLowerCase() === "name");
  return key === undefined ? null : parameter(system[key]);
}

export const jobTitle = (job) => job.label || ({ "your own": "Your own model", external: "Your own simulator" }[job.model] ?? job.model);

/** Jobs of the service's own token need no name. */
export const byOwner = (job) => (job.owner === "service" ? "" : ` · by ${job.owner}`);
