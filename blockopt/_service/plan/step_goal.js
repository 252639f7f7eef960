// What the experiment is for: the criterion, and any particular quantities to estimate.

import { button, h } from "./dom.js";
import { idOf, row, step } from "./form.js";
import { isNumeric } from "./formula.js";
import { settingFields } from "./settings.js";
import { familyOf } from "./step_response.js";
import { freeName, renameKey, tablesIn } from "./study.js";
import { listOf, number, percent, text, whole } from "./values.js";

// In the order that they are offered, with the default first.
const CRITERIA = {
  D: ["All the effects", "the usual choice; D-optimal"],
  targets: ["Certain quantities", "such as an LD50, or one difference"],
  I: ["Predictions", "at any setting; I-optimal"],
  Ds: ["Some effects", "allowing for the rest; Ds-optimal"],
  A: ["The coefficients", "on average; A-optimal"],
};
const KINDS = {
  contrast: "a difference",
  dose: "an LD50 or the like",
  ratio: "a ratio of two LD50s",
  pairwise: "every pair of categories",
};
const KEYS = ["factor", "response", "ratio", "contrast", "pairwise", "at", "margin"];
const ADD_ID = "add-target";

export function goalStep(form) {
  const { draft, page } = form;
  const { criteria } = page.choices;
  const names = [...new Set([...Object.keys(CRITERIA), ...Object.keys(criteria)])].filter((name) => name in criteria);
  const criterion = draft.get(["design", "criterion"]) ?? names[0];
  const targets = tablesIn(draft.study.targets);
  const addTarget = () => {
    const name = freeName(draft.study.targets, "quantity");
    draft.set(["targets", name], {});
    return idOf(["targets", name, "name"]);
  };
  const choose = (name) => {
    draft.swap(draft.holderOf(["design", "terms"]), ["terms"], criterion, name);
    draft.set(["design", "criterion"], name);
    if (criteria[name].takes_targets && !targets.length) addTarget();
    const isUntouched = ([, target]) => KEYS.every((key) => target[key] === undefined);
    if (!criteria[name].takes_targets) for (const [each] of targets.filter(isUntouched)) delete draft.study.targets[each];
  };
  if (names.includes(criterion)) form.claims.push(["design", "criterion"]);
  const tests = ["power", "alpha", "variance", "seed"].map((key) => ["design", key]);
  return step("The goal", null,
    form.radios(["design", "criterion"], "What should be estimated as precisely as it can be?", names.map((name) => [name, ...(CRITERIA[name] ?? [name])]), criterion, choose),
    criteria[criterion]?.takes_terms && form.input(["design", "terms"], "The effects that matter", listOf(text), {
      required: true, size: "whole", hint: `With commas between them. The model has ${(page.preview.terms ?? ["none yet"]).join(", ")}.`,
    }),
    h("div", {}, targets.map(([name, target]) => targetCard(form, name, target))),
    form.place(["targets"]),
    button("Add a quantity to estimate", form.changing(addTarget), { id: ADD_ID }),
    form.folded("Tests and randomisation", tests,
      row(
        form.input(tests[0], "Power wanted", percent(), { placeholder: "80" }),
        form.input(tests[1], "Significance level", number, { placeholder: "0.05" }),
        form.input(tests[3], "Random seed", whole, { placeholder: "0" })),
      form.flag(tests[2], "Plan for estimating the variation too", "estimated",
        "It matters most for single yes/no answers in small blocks, and if some respond untreated.")));
}

function targetCard(form, name, target) {
  const { draft } = form;
  const path = ["targets", name];
  const notes = draft.notesOn(target);
  const family = familyOf(form.page);
  const factors = tablesIn(draft.study.factors);
  const named = (isWanted) => factors.filter(([, factor]) => isWanted(factor)).map(([each]) => [each, each]);
  const hasOnlyAmounts = factors.every(([, factor]) => isNumeric(factor));
  const kind = (notes.kind ??= ["ratio", "contrast", "pairwise"].find((key) => target[key]) ?? (target.factor || hasOnlyAmounts ? "dose" : "contrast"));
  const isAmount = kind === "dose" || kind === "ratio";
  const changeKind = (chosen) => {
    draft.swap(target, KEYS, kind, chosen);
    notes.kind = chosen;
  };
  const remove = form.changing(() => (delete draft.study.targets[name], ADD_ID));
  const settings = (title, at, blank) => h("fieldset", {}, h("legend", {}, title),
    row(settingFields(form, [...path, ...at], { blank, except: target.factor ?? target.pairwise })), blank ? form.placeOfFilled([...path, ...at]) : form.place([...path, ...at]));
  const isNet = draft.study.prior.natural_response !== undefined;
  const scale = family.is_linear ? "in the response's units" : `on the ${family.link} scale`;
  const units = { dose: "in the factor's units", ratio: "in the ratio's own units" }[kind] ?? scale;
  return h("div.entry.boxed", { role: "group", "aria-label": `Quantity ${name}` },
    h("div", {},
      row(
        form.name(path, "Name", (from, to) => renameKey(draft.study.targets, from, to), { size: "medium" }),
        form.menu([...path, "kind"], "It is", Object.entries(KINDS), kind, changeKind)),
      (kind === "contrast" || kind === "ratio") && h("div", {}, settings("Compare this", [kind, 0], "not set"), settings("with this", [kind, 1], "not set")),
      row(
        isAmount && form.select([...path, "factor"], "Amount of", named(isNumeric), { required: true, size: "short" }),
        isAmount && form.input([...path, "response"], "That gives", family.mean, { required: true, hint: isNet ? "Of those that would not respond untreated." : "In a typical block." }),
        kind === "pairwise" && form.select([...path, "pairwise"], "Categories of", named((factor) => factor.range === undefined), { required: true, size: "short" }),
        form.input([...path, "margin"], "Wanted to within ±", number, { size: "medium", placeholder: "optional", hint: `Half the width of its confidence interval, ${units}.` })),
      factors.length > 1 && form.folded("With other factors held", [[...path, "at"]], settings("Held at", ["at"]))),
    button("Remove", remove, { class: "quiet", "aria-label": `Remove the quantity ${name}` }),
    form.place(path));
}
