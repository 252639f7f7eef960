// The factors, and the model that is made of them.

import { button, h } from "./dom.js";
import { idOf, row, step } from "./form.js";
import { SHAPES } from "./formula.js";
import { familyOf } from "./step_response.js";
import { freeName, removeFactor, renameFactor, tablesIn } from "./study.js";
import { listOf, number, text } from "./values.js";
import { counted } from "./words.js";

const KINDS = {
  range: { words: "any amount in a range", isNumeric: true },
  numbers: { words: "one of a few amounts", key: "levels", item: number, label: "Amounts", example: "1, 2, 5, 10", isNumeric: true },
  names: { words: "one of a few categories", key: "levels", item: text, label: "Categories", example: "control, treated", hint: "The others are compared with the first." },
  logical: { words: "no or yes" },
  periods: { words: "fixed by position, as periods are", key: "by_position", item: text, label: "Name of each position", example: "first, second, third", hint: "One for each run of a block, in order." },
  times: { words: "an amount fixed by position", key: "by_position", item: number, label: "Amount at each position", example: "7, 7, 14, 14", hint: "One for each run of a block, in order.", isNumeric: true },
};
const KEYS = ["range", "step", "levels", "by_position", "min_gap", "per_block", "monotone"];
const RESERVED = ["block", "run", "response", "intercept", "sigma2"];
const ADD_ID = "add-factor";

function kindOf(factor) {
  const type = typeof (factor.by_position ?? factor.levels)?.[0];
  if (factor.by_position !== undefined) return type === "number" ? "times" : "periods";
  if (factor.levels === undefined) return "range";
  return { number: "numbers", boolean: "logical" }[type] ?? "names";
}

export function factorsStep(form) {
  const { draft } = form;
  const { formula, study } = draft;
  const factors = tablesIn(study.factors);
  const add = form.changing(() => {
    const name = freeName(study.factors, "factor");
    draft.set(["factors", name], {});
    draft.notesOn(study.factors[name]).name = "";
    return idOf(["factors", name, "name"]);
  });
  const writeOwn = (isOwn) => {
    if (isOwn) study.model.formula = formula.own ?? study.model.formula;
    else formula.own = study.model.formula;
    formula.isOwn = isOwn;
  };
  const isNamed = factors.every(([, factor]) => draft.notesOn(factor).name !== "");
  form.claims.push(["model", "formula"]);
  return step("The factors", "The things that you set in each run, such as a dose, a temperature or a variety.",
    h("div", {}, factors.map(([name, factor]) => factorCard(form, name, factor, factors.length > 1))),
    form.place(["factors"]),
    button("Add a factor", add, { id: ADD_ID }),
    h("h3", {}, "The model"),
    !formula.isOwn && factors.length > 1 && form.tick("The effect of one factor may depend on another", formula.interacts,
      (isOn) => (formula.interacts = isOn), "This adds the interaction of each pair."),
    form.tick("Write the formula myself", formula.isOwn, writeOwn),
    formula.isOwn
      ? form.input(["model", "formula"], "Formula", text, { required: true, size: "whole", hint: "As in R, but x^2 is the square. The block effect is implied." })
      : h("div", {}, isNamed && h("p.hint", {}, "Formula: ", h("code", {}, study.model.formula)), form.place(["model", "formula"])));
}

function factorCard(form, name, factor, isRemovable) {
  const { draft } = form;
  const path = ["factors", name];
  const notes = draft.notesOn(factor);
  const kind = KINDS[(notes.kind ??= kindOf(factor))];
  const changeKind = (chosen) => {
    draft.swap(factor, KEYS, notes.kind, chosen);
    if (chosen === "logical") factor.levels = [false, true];
    notes.kind = chosen;
  };
  const remove = form.changing(() => (removeFactor(draft.study, name), ADD_ID));
  if (notes.kind === "logical") form.claims.push([...path, "levels"]);
  return h("div.entry.boxed", { role: "group", "aria-label": `Factor ${name}` },
    h("div", {},
      row(
        form.name(path, "Name", (from, to) => renameFactor(draft.study, from, to), { reserved: RESERVED, size: "medium", placeholder: "such as dose" }),
        form.menu([...path, "kind"], "Its setting is", Object.entries(KINDS).map(([key, { words }]) => [key, words]), notes.kind, changeKind)),
      row(notes.kind === "range" ? rangeFields(form, path) : kind.key && listField(form, [...path, kind.key], kind)),
      row(
        kind.key !== "by_position" && withinBlock(form, path, factor),
        kind.isNumeric && !draft.formula.isOwn && shape(form, path, factor))),
    isRemovable && button("Remove", remove, { class: "quiet", "aria-label": `Remove the factor ${name}` }),
    form.place(path));
}

function rangeFields(form, path) {
  return [
    form.input([...path, "range", 0], "Lowest", number, { required: true }),
    form.input([...path, "range", 1], "Highest", number, { required: true }),
    form.input([...path, "step"], "In steps of", number, { placeholder: "any" }),
  ];
}

function listField(form, path, { item, label, example, hint = "" }) {
  const items = form.draft.get(path);
  const reading = Array.isArray(items) ? `Read as ${counted(items.length, "setting")}.` : "Put commas between them.";
  const kind = listOf(item, path.at(-1) === "levels" ? 2 : 1);
  return form.input(path, label, kind, { required: true, size: "whole", placeholder: `such as ${example}`, hint: `${reading} ${hint}` });
}

function withinBlock(form, path, factor) {
  const choices = [[undefined, "it can change freely"], ["per_block", "it stays the same"], ["monotone", "it can rise, but never fall"]];
  const current = ["per_block", "monotone"].find((key) => factor[key] === true);
  if (current) form.claims.push([...path, current]);
  return form.menu([...path, "within"], "Within a block", choices, current, (chosen) => {
    for (const key of ["per_block", "monotone"]) factor[key] = key === chosen || undefined;
  });
}

function shape(form, path, factor) {
  const { shapes } = form.draft.formula;
  const current = shapes.get(factor) ?? "line";
  const family = familyOf(form.page);
  const isCount = !family.is_bounded && !family.is_linear;
  const offered = Object.keys(SHAPES).filter((key) => key !== "exposure" || isCount || key === current);
  return form.menu([...path, "shape"], "Its effect is", offered.map((key) => [key, SHAPES[key].words]), current, (key) => shapes.set(factor, key));
}
