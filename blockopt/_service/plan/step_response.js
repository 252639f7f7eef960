// The first two steps: what is measured, and in what blocks.

import { h } from "./dom.js";
import { row, step } from "./form.js";
import { tablesIn } from "./study.js";
import { number, oneOrMore, percent, whole } from "./values.js";

const WORDS = {
  binomial: ["Yes or no", "such as died or germinated, for one subject or several"],
  poisson: ["A count", "such as colonies on a plate"],
  "negative-binomial": ["A clumped count", "one that scatters widely, such as insects in a trap"],
  gaussian: ["A measurement", "such as a yield or a weight"],
};

/** The study's family, with the service's facts on it. A link alone implies the first that has it. */
export function familyOf(page, study = page.draft.study) {
  const { family, link } = study.model;
  const all = Object.entries(page.choices.families);
  const [name, facts] = all.find(([each, { links }]) => (family ? each === family : links.includes(link))) ?? all[0];
  return { name, ...facts, link: link ?? facts.links[0], mean: facts.is_bounded ? percent() : number };
}

export function responseStep(form) {
  const { draft, page } = form;
  const family = familyOf(page);
  const names = Object.keys(page.choices.families);
  const choices = names.map((name) => [name, ...(WORDS[name] ?? [name])]);
  if (draft.study.model.family === family.name) form.claims.push(["model", "family"]);
  if (family.links.includes(draft.study.model.link)) form.claims.push(["model", "link"]);
  return step("The response", ["A ", h("strong", {}, "run"), " is one dish, plot or visit, with its own settings and its own result."],
    form.radios(["model", "family"], "What do you record in each run?", choices, family.name, (name) => changeFamily(page, family, name)),
    row(
      family.is_bounded && form.input(["model", "trials"], "Subjects in each run", oneOrMore(whole), {
        placeholder: "1", size: "medium", hint: "Each gives a yes or a no: 20 for a dish of 20 seeds.",
      }),
      family.links.length > 1 && form.menu(["model", "link"], "Shape of the curve", family.links.map((link) => [link, link]), family.link,
        (link) => draft.set(["model", "link"], link), { hint: `If in doubt, keep ${family.links[0]}.` })),
    form.place(["model"]));
}

/** A percentage is no count, so numbers on the old scale are set aside. They come back with their family. */
function changeFamily(page, old, name) {
  const { draft } = page;
  const { model, prior, targets } = draft.study;
  const [from, to] = [old.links[0], page.choices.families[name].links[0]];
  draft.swap(model, ["link", "trials"], old.name, name);
  draft.swap(prior, [...new Set(Object.values(page.choices.families).flatMap((each) => each.parameters))], old.name, name);
  if (from !== to) {
    for (const [, guess] of tablesIn(prior.guesses)) draft.swap(guess, ["response"], from, to);
    for (const [, target] of tablesIn(targets)) draft.swap(target, ["response", "margin"], from, to);
    draft.swap(prior, ["coefficients", "sigma2"], `on ${from}`, `on ${to}`);
  }
  model.family = name;
}

export function blocksStep(form) {
  const isAdding = form.draft.task === "augment"; // then the last step asks for their number
  return step("The blocks",
    ["A ", h("strong", {}, "block"), " is a group of runs that have something in common: a tray, a litter, a day or a patient."],
    row(
      form.input(["model", "block_size"], "Runs in each block", whole, { required: true, size: "medium" }),
      !isAdding && form.input(["design", "blocks"], "Number of blocks", whole, {
        size: "medium", hint: "Leave it blank to be told how many you need.",
      })));
}
