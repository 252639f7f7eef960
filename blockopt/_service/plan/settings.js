// Lists of runs, with a control for each factor. Guesses, rules and targets all have them.

import { button, h } from "./dom.js";
import { idOf, row } from "./form.js";
import { isExposure, isNumeric } from "./formula.js";
import { tablesIn } from "./study.js";
import { number } from "./values.js";
import { settingInWords } from "./words.js";

/**
 * `blank` says what it means to leave a factor out; by default, to average over it.
 * `numeric` gives the kind of value for a numeric factor.
 */
export function settingFields(form, path, { blank, except, numeric = () => number, then }) {
  const factors = tablesIn(form.draft.study.factors).filter(([name]) => name !== except);
  const leftOut = (name, factor) => {
    if (isExposure(form.draft.study, name)) return "per 1";
    return factor.range && !factor.step ? undefined : "averaged"; // a whole range has no average
  };
  return factors.map(([name, factor]) => {
    if (isNumeric(factor)) return form.input([...path, name], name, numeric(factor), { placeholder: blank ?? leftOut(name, factor), then });
    const levels = [...new Set(factor.levels ?? factor.by_position)].map((level) => [level, settingInWords(level)]);
    return form.select([...path, name], name, [[undefined, blank ?? "averaged"], ...levels], { size: "short", then });
  });
}

/** `fields` gives the controls of the entry at a path, and `then` is called after any change to the list. */
export function entryList(form, path, noun, fields, then) {
  const { draft } = form;
  const addId = `${idOf(path)}-add`;
  const entries = Array.isArray(draft.get(path)) ? draft.get(path) : [];
  const add = form.changing(() => {
    draft.set(path, [...entries, {}]);
    then?.();
    return idOf([...path, entries.length, tablesIn(draft.study.factors)[0]?.[0]]);
  });
  const entry = ([k]) => {
    const remove = form.changing(() => {
      entries.splice(k, 1);
      then?.();
      return addId;
    });
    return h("div.entry", { role: "group", "aria-label": `${noun} ${k + 1}` },
      row(fields([...path, k])),
      button("Remove", remove, { class: "quiet", "aria-label": `Remove ${noun} ${k + 1}` }),
      form.placeOfFilled([...path, k]));
  };
  return h("div.entries", {}, h("div", {}, tablesIn(entries).map(entry)), form.place(path), button(`Add a ${noun}`, add, { id: addId }));
}
