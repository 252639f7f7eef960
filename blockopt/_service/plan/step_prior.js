// What the experimenter expects: guesses, a pilot or coefficients; and how much blocks differ.

import { button, h } from "./dom.js";
import { idOf, row, step } from "./form.js";
import { entryList, settingFields } from "./settings.js";
import { familyOf } from "./step_response.js";
import { isTable, tablesIn } from "./study.js";
import { orRange, percent, uncertain } from "./values.js";
import { counted } from "./words.js";

const SOURCES = {
  guesses: { words: ["My guesses", "of the response at a few settings"], fields: guessFields },
  pilot: { words: ["A pilot", "a run sheet with its results"], fields: pilotFields, hasVariance: true },
  coefficients: { words: ["Coefficients", "from a paper or a statistician"], fields: coefficientFields },
  estimates: { words: ["An earlier fit", "its table of estimates"], fields: estimateFields },
  file: { words: ["Draws", "a table of simulated coefficients"], fields: drawFields, hasVariance: true },
  rows: { words: ["Listed draws", "as the study file has them"], fields: () => [], hasVariance: true, isRare: true },
};
const SOURCE_KEYS = [...Object.keys(SOURCES), "vcov", "scale"];
const UNCERTAIN = "Give a number, a range as 1 to 3, or a mean and standard deviation as 2 ± 0.5.";
const PARAMETERS = {
  theta: ["Clumping, θ", "Counts have the variance mean + mean²/θ: 1 is very clumped, and 20 hardly at all."],
  residual_variance: ["Variance between the runs of a block", "The square of their standard deviation, in your own units."],
  natural_response: ["Share that responds untreated", "Such as control mortality. Your guesses include it.", percent(true)],
  run_sigma2: ["Extra variance between runs", "If like runs differ by more than chance. It is on the model's scale."],
};

export function sourceOf(draft) {
  const { prior } = draft.study;
  return (draft.notesOn(prior).source ??= Object.keys(SOURCES).find((key) => prior[key] !== undefined) ?? "guesses");
}

export function priorStep(form) {
  const { draft, page } = form;
  const { prior } = draft.study;
  const [source, family] = [sourceOf(draft), familyOf(page)];
  const offered = Object.entries(SOURCES).filter(([key, { isRare }]) => !isRare || key === source || draft.notesOn(prior).aside.has(key));
  const changeSource = (chosen) => {
    draft.swap(prior, SOURCE_KEYS, source, chosen);
    draft.notesOn(prior).source = chosen;
  };
  const isNeeded = !SOURCES[source].hasVariance;
  const parameter = (name) => {
    const [label, hint, kind] = PARAMETERS[name] ?? [name];
    return form.input(["prior", name], label, uncertain(kind), { hint, size: "medium", required: isNeeded && family.needs.includes(name) });
  };
  const optional = family.parameters.filter((name) => !family.needs.includes(name));
  return step("What you expect", "The best runs depend on where the response changes, so the plan needs a rough idea of it.",
    form.radios(["prior", "source"], "What do you have to go on?", offered.map(([key, { words }]) => [key, ...words]), source, changeSource),
    h("div", {}, SOURCES[source].fields(form, family)),
    h("h3", {}, "How much do blocks differ?"),
    row(variationFields(form, family, isNeeded && prior.covariance === undefined)),
    row(family.needs.map(parameter)),
    optional.length > 0 && form.folded("Other sources of variation", optional.map((name) => ["prior", name]), row(optional.map(parameter))),
    form.place(["prior"]));
}

function guessFields(form, family) {
  const { draft, page } = form;
  const path = ["prior", "guesses"];
  const then = () => (draft.isSuggesting = false);
  const label = family.is_bounded ? "Share of yeses" : family.is_linear ? "Average response" : "Average count";
  const fields = (entry) => [
    settingFields(form, entry, { then }),
    form.input([...entry, "response"], label, orRange(family.mean), { required: true, then, size: "short.answer" }),
  ];
  const guesses = tablesIn(draft.get(path)).map(([, guess]) => guess);
  const lacking = draft.isSuggesting ? [] : page.preview.suggested ?? [];
  const addLacking = form.changing(() => {
    draft.set(path, [...guesses, ...structuredClone(lacking)]);
    return idOf([...path, guesses.length, "response"]);
  });
  return [
    h("p.hint", {}, guesses.length || !draft.isSuggesting
      ? `What would you see at these settings, on average? If unsure, give a range that you are 95% sure of, such as 20 to 35.${
        family.is_bounded ? " You can also type 7 of 20." : ""} Change the settings to any that you know better.`
      : "Once the factors are filled in, the settings to guess at appear here."),
    entryList(form, path, "guess", fields, then),
    lacking.length > 0 && h("p.offer", {}, `The model needs a guess at ${counted(lacking.length, "more setting")}. `, button("Add what is missing", addLacking, { disabled: !page.isChecked })),
    form.folded("Give some coefficients directly", [["prior", "coefficients"]], coefficientFields(form, family)),
  ];
}

/** A field for each term; and for any other key that the study has, such as a factor's name. */
function coefficientFields(form, family) {
  const path = ["prior", "coefficients"];
  const given = form.draft.get(path);
  const names = new Set([...(form.page.preview.terms ?? []), ...Object.keys(isTable(given) ? given : {})]);
  return [
    h("p.hint", {}, `They are ${family.is_linear ? "" : `on the ${family.link} scale, and `}in the factors' own units. ${UNCERTAIN}`),
    row([...names].map((name) => form.input([...path, name], name, uncertain(), { size: "medium" }))),
    form.place(path),
  ];
}

function pilotFields(form) {
  const columns = ["block", ...tablesIn(form.draft.study.factors).map(([name]) => name), "response"].join(", ");
  const hint = `A .csv or .xlsx file with a row for each run, and the columns ${columns}.`;
  return [form.file(["prior", "pilot"], "The pilot's results", { required: true, hint })];
}

function estimateFields(form) {
  return [
    form.file(["prior", "estimates"], "Estimates and standard errors", { required: true, hint: "The table of coefficients that your statistics program gives, as .csv or .xlsx." }),
    form.file(["prior", "vcov"], "Their covariance matrix, if you have it", {}),
  ];
}

function drawFields(form) {
  return [form.file(["prior", "file"], "Draws of the coefficients", { required: true, hint: "A .csv or .xlsx file with a row for each draw, and a column for each term." })];
}

function variationFields(form, family, required) {
  const { prior } = form.draft.study;
  const notes = form.draft.notesOn(prior);
  const key = ["sigma2", "icc"].find((each) => prior[each] !== undefined) ?? notes.variation ?? "icc";
  const change = (chosen) => {
    form.draft.swap(prior, ["sigma2", "icc"], `as ${key} ${family.links[0]}`, `as ${chosen} ${family.links[0]}`);
    notes.variation = chosen;
  };
  notes.variation = key;
  const [label, hint] = key === "icc"
    ? ["Correlation (ICC)", "From 0, if blocks are all alike, to below 1. 0.05 is slight, and 0.3 is strong."]
    : ["Block variance", `${family.is_linear ? "In your own units, squared" : `On the ${family.link} scale`}. A range, as 0.2 to 0.6, serves too.`];
  return [
    form.menu(["prior", "variation"], "Given as", [["icc", "a correlation within blocks"], ["sigma2", "a variance between blocks"]], key, change),
    form.input(["prior", key], label, uncertain(), { required, size: "medium", hint: required ? hint : `Leave it blank if your data give it. ${hint}` }),
  ];
}
