// Numbers and messages, as they are shown.

// The service names a study file's keys and the commands' options. These are the form's words for them.
const FIELDS = [
  ["give just one of guesses, [prior.coefficients], file, rows, estimates and pilot,", "give guesses, or just one of the other choices,"],
  ["[prior] natural_response", "the share that responds untreated (step 4, other sources of variation)"],
  ["[prior] run_sigma2", "the extra variance between runs"],
  ["[prior] sigma2", "the block variance"],
  ["[prior] pilot: ", "in the pilot, "],
  ["[prior] icc", "the correlation (ICC)"],
  ["in [prior.coefficients]", "as coefficients"],
  ["[model] trials", "the subjects in each run"],
  ["--blocks, or [design] blocks", "that in step 2"],
  ["[design] blocks", "the number of blocks"],
  ['[design] variance = "estimated"', "“Plan for estimating the variation too” (step 6)"],
  ["a section [targets]", "a quantity to estimate"],
  ["a section [cost]", "costs"],
  ["no section [cost]", "no costs"],
  ["in [factors]", "among the factors"],
  ["--simulate", "a simulation (step 7)"],
];

/** The service's messages start in lower case. One that starts with a name keeps its spelling. */
export function sentence(given) {
  const message = FIELDS.reduce((text, [key, words]) => text.replaceAll(key, words), given);
  const starts = /^(it|its|they|the|there|this|these|that|a|an|no|none|give|with|some|every|each|so|at|in|one|only|about)\b/;
  const text = starts.test(message) ? message[0].toUpperCase() + message.slice(1) : message;
  return /[.?!]$/.test(text) ? text : `${text}.`;
}

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function rounded(value, digits = 4) {
  return value === null ? "–" : String(Number(value.toPrecision(digits))).replace(/^-/, "−");
}

/** Rounded down, so that a power just short of its aim never reads as meeting it. */
export function chance(share) {
  return share === null ? "–" : `${(Math.floor(Math.min(share, 0.999) * 1000) / 10).toFixed(1)}%`;
}

export function settingInWords(setting) {
  if (Array.isArray(setting)) return setting.map(settingInWords).join(", ");
  return typeof setting === "boolean" ? (setting ? "yes" : "no") : String(setting);
}
