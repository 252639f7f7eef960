// The last step: which task to run, what it needs, and the button that starts it.

import { button, h } from "./dom.js";
import { row, step } from "./form.js";
import { familyOf } from "./step_response.js";
import { tablesIn } from "./study.js";
import { listOf, number, whole } from "./values.js";

/** `options` maps each key of a task's request to the field that gives it. */
export const TASKS = {
  design: { words: ["Plan the runs", "find the best design"], verb: "Find the design", route: "designs", options: { simulate: "simulate" } },
  size: { words: ["Compare sizes", "by cost and power"], verb: "Compare sizes", route: "sizings", options: { block_sizes: "block_sizes", trials: "trials", budget: "budget" } },
  evaluate: { words: ["Score a run sheet", "how good is my own plan?"], verb: "Score the run sheet", route: "evaluations", options: { runs: "runs", simulate: "simulate" } },
  augment: { words: ["Add to a run sheet", "the best blocks to do next"], verb: "Find the blocks to add", route: "designs", options: { augment: "runs", simulate: "simulate" } },
  fit: { words: ["Analyse results", "from a filled-in run sheet"], verb: "Fit the model", route: "fits", options: { runs: "runs" } },
};
export const RUN_ID = "run";

export function requestFor(page) {
  const { draft } = page;
  const options = Object.entries(TASKS[draft.task].options).filter(([key]) => key !== "trials" || familyOf(page).is_bounded);
  return draft.request(Object.fromEntries(options.map(([key, field]) => [key, draft.options[field]])));
}

export function runStep(form) {
  const { draft, page } = form;
  const uses = (field) => Object.values(TASKS[draft.task].options).includes(field);
  const columns = ["block", ...tablesIn(draft.study.factors).map(([name]) => name), ...(draft.task === "fit" ? ["response"] : [])];
  if (!uses("budget")) form.claims.push(["cost"]); // only a comparison of sizes reads it
  return step("Run it", null,
    form.radios(["task"], "What would you like to do?", Object.entries(TASKS).map(([key, { words }]) => [key, ...words]), draft.task, (task) => (draft.task = task)),
    uses("runs") && form.file(["runs"], "Your run sheet", { required: true, hint: `A .csv or .xlsx file with a row for each run, and the columns ${columns.join(", ")}.` }),
    draft.task === "augment" && row(form.input(["design", "blocks"], "Number of blocks to add", whole, { required: true, size: "medium" })),
    draft.task === "fit" && h("p.hint", {}, "The fit does not use your guesses, so step 4 may stay blank."),
    uses("budget") && sizeFields(form),
    uses("simulate") && row(form.input(["simulate"], "Experiments to simulate", whole, {
      size: "medium", placeholder: "none", hint: "Optional. 1000 is a good check of the power. It needs a number of blocks.",
    })),
    h("p.actions", {}, button(TASKS[draft.task].verb, () => page.run(), { id: RUN_ID, class: "primary" })));
}

function sizeFields(form) {
  const hasTrials = familyOf(form.page).is_bounded;
  const cost = (key, label) => form.input(["cost", key], label, number, { placeholder: "0" });
  return h("div", {},
    row(
      form.input(["block_sizes"], "Runs in a block, to compare", listOf(whole), { size: "medium", placeholder: "such as 4, 6, 8" }),
      hasTrials && form.input(["trials"], "Subjects in a run, to compare", listOf(whole), { size: "medium", placeholder: "such as 10, 20" })),
    row(
      cost("block", "Cost of a block"), cost("run", "Cost of a run"),
      (hasTrials || form.draft.get(["cost", "trial"]) !== undefined) && cost("trial", "Cost of a subject"),
      form.input(["budget"], "Budget", number, { placeholder: "none" })),
    h("p.hint", {}, "Without a budget, you get the cheapest experiment that is large enough. With one, the best that it pays for."),
    form.place(["cost"]));
}
