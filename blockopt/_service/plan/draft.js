// All that the user has entered: the study, its files, the task, and what they have typed or set aside.

import { formulaFor, formulaChoices } from "./formula.js";
import { FILE_PATHS, SECTIONS, holderOf, put, tablesIn, tidied, valueAt } from "./study.js";

export class Draft {
  #notes = new WeakMap();

  /** `options` are the task's own, such as `runs`. With `isSuggesting`, the page chooses the guesses' settings. */
  constructor({ study, uploads = {}, name = "study", task = "design", options = {}, isSuggesting = false }) {
    Object.assign(this, { study, uploads, name, task, options, isSuggesting });
    for (const section of ["model", "factors", "prior"]) study[section] ??= {};
    for (const [each, factor] of tablesIn(study.factors)) {
      if (isSuggesting && /^factor \d+$/.test(each)) this.notesOn(factor).name = ""; // it is not named yet
    }
    this.formula = formulaChoices(study);
  }

  static blank() {
    return new Draft({ study: { factors: { "factor 1": {} } }, isSuggesting: true });
  }

  get(path) {
    return valueAt(this.#rootOf(path), path);
  }

  set(path, value) {
    put(this.holderOf(path), path.at(-1), value);
  }

  holderOf(path) {
    return holderOf(this.#rootOf(path), path);
  }

  /** What the page remembers about a table or list of the study. It follows it through renaming and moving. */
  notesOn(holder) {
    if (!this.#notes.has(holder)) this.#notes.set(holder, { typed: new Map(), aside: new Map() });
    return this.#notes.get(holder);
  }

  /** On a change between two alternatives: set the first's values aside, and bring back the second's. */
  swap(holder, keys, from, to) {
    const { aside, typed } = this.notesOn(holder);
    aside.set(from, keys.map((key) => holder[key]));
    keys.forEach((key, k) => {
      holder[key] = aside.get(to)?.[k];
      typed.delete(key);
    });
  }

  /** After any change. */
  settle() {
    if (!this.formula.isOwn) this.study.model.formula = formulaFor(this.study, this.formula);
  }

  /** Gives the name that it is kept under, which differs if another field has another file of that name. */
  upload(path, { name, content }) {
    const others = [...FILE_PATHS, ["runs"]].filter((each) => each.join() !== path.join()).map((each) => this.get(each));
    const clashes = (free) => others.some((other) => String(other).toLowerCase() === free.toLowerCase()
      && (other !== free || (this.contentOf(other) ?? content) !== content));
    let free = name;
    for (let count = 2; clashes(free); count += 1) free = name.replace(/(\.[^.]*)?$/, `-${count}$1`);
    put(this.uploads, free, content);
    return free;
  }

  contentOf(name) {
    return valueAt(this.uploads, [name]);
  }

  /** The study as a request, with these options and with the files that either names. */
  request(options = {}) {
    const names = [...FILE_PATHS.map((path) => this.get(path)), options.runs, options.augment];
    const sent = names.filter((name) => typeof name === "string" && this.contentOf(name) !== undefined);
    const uploads = Object.fromEntries(sent.map((name) => [name, this.contentOf(name)]));
    return JSON.parse(JSON.stringify({ ...tidied(this.study), ...options, uploads }));
  }

  /** What the constructor takes. */
  toJSON() {
    const { name, task, options, isSuggesting } = this;
    return { study: tidied(this.study), uploads: this.request(options).uploads, name, task, options, isSuggesting };
  }

  #rootOf(path) {
    return SECTIONS.includes(path[0]) ? this.study : this.options;
  }
}
