// What each field is called. A key that errors and the manual use as a term follows its words.

import { h } from "../dom.js";

const WORDS = {
  alpha: "Chance of error (alpha)",
  delta: "Difference that matters (delta)",
  n0: "First stage (n0)",
  n: "Runs of each system",
  top: "How many to select",
  stop_at: "Most systems to keep",
  batch_means: "Runs averaged into one value",
  on_error: "When the model fails",
  growth: "Growth per turn",
  paired: "Race on differences",
  form: "Form of the race",
  bounds: "Known range of the output",
  batch: "Runs per turn",
  rho: "Tuning of the bound (rho)",
  c: "Boundary's constant (c)",
  phi: "Weight of later rounds (phi)",
  order: "Order of results",
  max_per_system: "Most runs of one system",
  setwise: "Keep all the good ones at once",
  lipschitz: "Steepest slope (Lipschitz)",
  shape: "Shape of the mean",
  simulated: "Systems to simulate",
  screen: "Screening step",
  select: "Selecting step",
  screen_alpha: "The screen's chance of error",
  screen_delta: "The screen's share of the difference",
  pac: "Promise a good selection",
  update_variance: "Re-estimate the variances",
  decoupled: "Decouple the pairs",
  group: "Size of a group",
  seconds: "Time limit, in seconds",
  cpu_seconds: "Limit on CPU seconds",
  label: "Label for the job",
  crn: "Common random numbers",
  subject_to: "Limits",
  objectives: "Objectives to trade off",
  baseline: "Today's design (baseline)",
  confirm: "Fresh runs to confirm with",
  function: "Function to call",
  params: "Shared parameters",
  objective: "Objective",
  timeout: "Seconds allowed for one run",
  min: "Fewest workers",
  max: "Most workers",
  cpus: "CPUs for each",
  memory: "Memory for each, in bytes",
  resources: "Other resources",
  runtime_env: "Runtime environment",
  start_timeout: "Seconds to wait for a node",
  where: "Keep only where",
  system: "Columns of the system",
  value: "Column of the output",
  run: "Column of run numbers",
  level: "Level of the half widths",
  allow_empty: "Allow empty cells",
  decimal: "Decimal mark",
  text: "Columns to keep as text",
  procedure: "Screening rule",
  ignore: "ignore, above a column",
  layout: "Layout",
  sheet: "Sheet",
  header_row: "Header row",
  encoding: "Encoding",
  delimiter: "Delimiter",
  k: "Number of systems",
  sd: "Standard deviation",
  a: "Beta shape, first parameter",
  b: "Beta shape, second parameter",
  max_s: "Highest reorder point",
  max_gap: "Widest gap to the order-up-to level",
};

// In place of a schema's description, where that speaks to a programmer.
const HINTS = {
  alpha: "The chance of a wrong answer that you accept. 0.05 makes the answer 95% sure.",
  bounds: "The least and the most that one run can give, as in 0, 480. The guarantee then holds for any output. A value outside them fails the job.",
};

export const hintFor = (key) => (Object.hasOwn(HINTS, key) ? HINTS[key] : null);

export const wordsFor = (key) => (Object.hasOwn(WORDS, key) ? WORDS[key] : key[0].toUpperCase() + key.slice(1).replaceAll("_", " "));

/** The service's text, with each `setting` in it called what its field is. */
export const settingsNamed = (text) => text.split("`").map((part, j) => (j % 2 ? (Object.hasOwn(WORDS, part) ? `“${WORDS[part]}”` : h("code", part)) : part));
