// Rules on what a run, or a block, may hold.

import { h } from "./dom.js";
import { row, step } from "./form.js";
import { isNumeric } from "./formula.js";
import { entryList, settingFields } from "./settings.js";
import { tablesIn } from "./study.js";
import { linesOf, listOf, number, oneOrMore, orRange, text } from "./values.js";

export function layoutStep(form) {
  const [include, disallow, constraints, candidates] = ["include", "disallow", "constraints", "candidates"].map((key) => ["design", key]);
  const free = tablesIn(form.draft.study.factors).filter(([, factor]) => factor.by_position === undefined && !factor.per_block);
  const gaps = free.filter(([, factor]) => isNumeric(factor)).map(([name]) => ["factors", name, "min_gap"]);
  const listed = free.filter(([, factor]) => Array.isArray(factor.levels) && typeof factor.levels[0] !== "boolean");
  const ruledOut = (factor) => (factor.levels || factor.by_position ? oneOrMore(number) : orRange(number));
  return step("The layout", "Any rules that the plan must keep. Most studies need few or none.",
    form.folded("Runs that every block must have, such as a control", [include],
      entryList(form, include, "required run", (path) => settingFields(form, path, { blank: "any" }))),
    form.folded("Runs that cannot be done", [disallow, constraints, candidates],
      h("p.hint", {}, "A run is ruled out if it matches all that you fill in on a line. For an amount in a range, give a stretch, such as 200 to 220."),
      entryList(form, disallow, "forbidden run", (path) => settingFields(form, path, { blank: "any", numeric: ruledOut })),
      form.input(constraints, "Limits on sums of factors, one to a line", linesOf(text), { size: "whole", placeholder: "such as oven + 2 * cure <= 280" }),
      form.file(candidates, "A list of the only runs allowed", { hint: "A .csv or .xlsx file with a column for each factor." })),
    form.folded("Order and spacing within a block", [["design", "repeats"], ["design", "sequences"], ...gaps],
      form.flag(["design", "repeats"], "No block may have the same run twice", false),
      row(gaps.map((path) => form.input(path, `Least gap in ${path[1]} between runs`, number, { size: "medium", placeholder: "none" }))),
      h("div", {}, listed.map(([name, factor]) => form.input(
        ["design", "sequences", name], `The only orders allowed for ${name}, one to a line`, linesOf(listOf(isNumeric(factor) ? number : text)),
        { size: "whole", hint: "Each line has a setting for every run of a block, with commas between them." })))),
    form.place(["design"]));
}
