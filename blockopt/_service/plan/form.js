// The controls of one drawing of the form. Each is tied to a path, and has a place beside it for messages.

import { chooseFile } from "./api.js";
import { button, h } from "./dom.js";
import { isSame, read, written } from "./values.js";
import { counted, sentence, settingInWords } from "./words.js";

export function idOf(path) {
  return `field-${encodeURIComponent(JSON.stringify(path))}`;
}

export class Form {
  claims = []; // the paths that some control shows
  faults = []; // what the page itself finds wrong: each has `path`, `id` and `isBlank`
  #places = [];

  constructor(page) {
    Object.assign(this, { page, draft: page.draft });
  }

  /** A handler that makes a change, and then perhaps gives the focus to the id that `change` returns. */
  changing(change) {
    return (event) => this.page.changed(change(event));
  }

  /** Where messages on this path go, unless a longer path has a place. */
  place(path, control) {
    const messages = h("div.messages", { id: `${idOf(path)}-messages`, tabindex: -1, "aria-live": "polite" });
    this.#places.push({ path, control, messages });
    return messages;
  }

  /** Show one of the service's problems beside its field. Gives the id to focus; undefined if it has no field. */
  tell({ detail, field = [], reason }, kind = "problem") {
    const fitting = this.#places.filter(({ path }) => path.every((key, k) => field[k] === key));
    const place = fitting.sort((one, other) => other.path.length - one.path.length)[0];
    if (!place) return undefined;
    place.messages.children.push(h(`p.${kind}`, {}, sentence(place.path.length === field.length ? reason : detail)));
    if (place.control && kind === "problem") place.control.attributes["aria-invalid"] = "true";
    return (place.control ?? place.messages).attributes.id;
  }

  /** The place for messages on a table of settings, which may not be left empty. */
  placeOfFilled(path) {
    const messages = this.place(path);
    if (Object.values(this.draft.get(path) ?? {}).every((value) => value === undefined)) {
      this.faults.push({ path, id: messages.attributes.id, isBlank: true });
      if (this.page.hasTried) this.tell({ field: path, reason: "Give at least one setting here." });
    }
    return messages;
  }

  /** A control with its label, hint and messages. A blank is faulted only once the user has tried to run. */
  labelled(path, label, control, { hint, unit, fault, isBlank, size = "short" } = {}) {
    const id = idOf(path);
    Object.assign(control.attributes, { id, "aria-describedby": `${id}-hint ${id}-messages` });
    const messages = this.place(path, control);
    if (fault) this.faults.push({ path, id, isBlank });
    if (fault && (isBlank ? this.page.hasTried : this.page.typing !== id)) this.tell({ field: path, reason: fault });
    return h(`div.field.${size}`, {},
      h("label", { for: id }, label),
      h("div.control", {}, control, unit && h("span.unit", {}, unit)),
      messages,
      h("p.hint", { id: `${id}-hint` }, hint));
  }

  /** `kind` is from values.js. What cannot be read stays in the field, and out of the study. */
  input(path, label, kind, { required, placeholder, then, ...options } = {}) {
    const { draft } = this;
    const value = draft.get(path);
    const holder = draft.get(path.slice(0, -1)) ?? (path.length === 1 ? draft.options : undefined);
    const remembered = holder instanceof Object ? draft.notesOn(holder).typed.get(path.at(-1)) : undefined;
    const typed = remembered !== undefined && isSame(read(kind, remembered).value, value) ? remembered : written(kind, value);
    const isBlank = typed?.trim() === "";
    const oninput = ({ target }) => {
      draft.set(path, read(kind, target.value).value);
      draft.notesOn(draft.holderOf(path)).typed.set(path.at(-1), target.value);
      then?.();
      this.page.typed(target.id);
    };
    const control = h(kind.isLong ? "textarea" : "input", {
      value: typed ?? JSON.stringify(value), oninput, placeholder, autocomplete: "off", spellcheck: "false", "aria-required": required && "true",
    });
    this.claims.push(path);
    if (typed === undefined) return this.labelled(path, label, control, { ...options, hint: "As the study file has it." });
    const fault = isBlank ? required && "Fill this in." : read(kind, typed).fault;
    const field = this.labelled(path, label, control, { unit: kind.unit, fault, isBlank, ...options });
    const doubt = this.page.typing !== idOf(path) && kind.doubt?.(value);
    if (doubt) this.tell({ field: path, reason: doubt }, "caution");
    return field;
  }

  /** The name of an entry of [factors] or [targets]. `rename` is called only with a name that can be used. */
  name(path, label, rename, { reserved = [], ...options } = {}) {
    const [section, name] = path;
    const notes = this.draft.notesOn(this.draft.get(path));
    const faultOf = (text) => {
      if (!text) return "Give it a name.";
      if (/^\d+$|`/.test(text)) return "Use a name with a letter in it, and no ` mark.";
      if (reserved.includes(text.toLowerCase())) return "The run sheet needs that word itself. Use another.";
      return text !== name && this.draft.get([section, text]) !== undefined ? "That name is taken. Use another." : undefined;
    };
    const oninput = ({ target }) => {
      notes.name = target.value;
      const text = target.value.trim();
      if (!faultOf(text)) rename(name, text);
      this.page.typed(idOf([section, faultOf(text) ? name : text, "name"]));
    };
    const typed = notes.name ?? name;
    const fault = typed.trim() === name ? undefined : faultOf(typed.trim()) ?? "Type the name again.";
    const control = h("input", { value: typed, oninput, placeholder: options.placeholder, autocomplete: "off", spellcheck: "false" });
    return this.labelled([...path, "name"], label, control, { ...options, fault, isBlank: !typed.trim() });
  }

  /** `choices` are `[value, words]`. The path serves only as an address: `choose` makes the change. */
  menu(path, label, choices, value, choose, options = {}) {
    const isListed = choices.some(([each]) => isSame(each, value));
    const all = isListed ? choices : [...choices, [value, value === undefined ? "choose…" : settingInWords(value)]];
    const onchange = this.changing(({ target }) => void choose(all[target.selectedIndex][0]));
    const control = h("select", { onchange, value: String(all.findIndex(([each]) => isSame(each, value))) },
      all.map(([, words], k) => h("option", { value: String(k) }, words)));
    return this.labelled(path, label, control, { size: "medium", ...options });
  }

  select(path, label, choices, { required, then, ...options } = {}) {
    const value = this.draft.get(path);
    const choose = (chosen) => {
      this.draft.set(path, chosen);
      then?.();
    };
    this.claims.push(path);
    const fault = required && value === undefined && "Choose one.";
    return this.menu(path, label, choices, value, choose, { fault, isBlank: true, ...options });
  }

  /** `choices` are `[value, title, hint]`. */
  radios(path, legend, choices, value, choose) {
    const card = ([each, title, hint]) => h("label.card", {},
      h("input", { type: "radio", name: idOf(path), checked: each === value, onchange: this.changing(() => void choose(each)) }),
      h("span", {}, h("strong", {}, title), h("small", {}, hint)));
    return h("fieldset", {}, h("legend", {}, legend), h("div.cards", {}, choices.map(card)), this.place(path));
  }

  tick(label, checked, choose, hint) {
    const onchange = this.changing(({ target }) => void choose(target.checked));
    return h("label.tick", {}, h("input", { type: "checkbox", checked, onchange }), h("span", {}, label, h("small", {}, hint)));
  }

  /** A tick that gives the key this value, or leaves it out. */
  flag(path, label, value, hint) {
    if (this.draft.get(path) === value) this.claims.push(path);
    return this.tick(label, this.draft.get(path) === value, (isOn) => this.draft.set(path, isOn ? value : undefined), hint);
  }

  file(path, label, { required, hint }) {
    const { draft, page } = this;
    const value = draft.get(path);
    const choose = async () => {
      try {
        draft.set(path, draft.upload(path, await chooseFile(".csv,.xlsx,.tsv,.txt", page.choices.most_upload_bytes)));
        page.changed();
      } catch (error) {
        page.refuse({ detail: error.message, field: path, reason: error.message });
      }
    };
    const remove = this.changing(() => (draft.set(path, undefined), idOf(path)));
    const isAbsent = typeof value === "string" && draft.contentOf(value) === undefined;
    const fault = isAbsent ? `The study names ${value}. Choose that file.` : required && value === undefined && "Choose a file.";
    const control = button(value === undefined || isAbsent ? "Choose a file…" : "Choose another…", choose);
    const shown = Array.isArray(value) ? `${counted(value.length, "row")} in the study file` : String(value);
    const unit = value !== undefined && [h("span.name", {}, shown), button("Remove", remove, { class: "quiet", "aria-label": `Remove ${shown}` })];
    this.claims.push(path);
    return this.labelled(path, label, control, { hint, unit, fault, isBlank: !isAbsent, size: "whole" });
  }

  /** A part that most studies do without. It opens if the study has any of these paths. */
  folded(title, paths, ...children) {
    return h("details", { opens: paths.some((path) => this.draft.get(path) !== undefined) }, h("summary", {}, title), ...children);
  }
}

export function step(title, lead, ...children) {
  return h("section.step", { "aria-label": title }, h("h2", {}, title), lead && h("p.lead", {}, lead), ...children);
}

export function row(...fields) {
  return h("div.row", {}, ...fields);
}
