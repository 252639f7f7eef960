// Starting from an example, a file or nothing; saving the study; and the keys that the form has no field for.

import { ask, base64Of, chooseFile, saveFile } from "./api.js";
import { button, h } from "./dom.js";
import { Draft } from "./draft.js";
import { idOf } from "./form.js";
import { tidied, unclaimed } from "./study.js";
import { sentence } from "./words.js";

const LONGEST_SHOWN = 300; // characters of a value; the study's text has the rest
const TEXT = ["text"];

async function sectionsIn(name, content) {
  return (await ask("POST", "plan/read", { uploads: { [name]: content } })).study;
}

async function textOf(study) {
  return (await ask("POST", "plan/write", study)).text;
}

export async function saveStudy(name, study) {
  saveFile(`${name}.toml`, await textOf(study));
}

export function startBar(page) {
  const { examples, most_upload_bytes: mostBytes } = page.choices;
  const example = page.trying(async ({ target }) => {
    const name = target.value;
    const file = name && (await ask("GET", `plan/examples/${encodeURIComponent(name)}`));
    if (name) page.load(new Draft({ ...file, name }), `Example: ${examples[name]}`, name);
  });
  const open = page.trying(async () => {
    const { name, content } = await chooseFile(".toml,.txt", mostBytes);
    const draft = new Draft({ study: await sectionsIn(name, content), name: name.replace(/\.\w+$/, "") });
    page.load(draft, `Opened ${name}. Its comments are not kept.`);
  });
  const save = page.trying(async () => {
    await saveStudy(page.draft.name, tidied(page.draft.study));
    const files = Object.keys(page.draft.request().uploads);
    const unread = page.form.faults.some((fault) => !fault.isBlank) ? " Fields with an error were left blank in it." : "";
    page.notify(`Saved ${page.draft.name}.toml.${files.length ? ` Keep it in one folder with ${files.join(" and ")}.` : ""}${unread}`);
  });
  return [
    h("select", { onchange: example, value: page.example ?? "", "aria-label": "Start from an example" },
      h("option", { value: "" }, "Start from an example…"),
      Object.entries(examples).map(([name, about]) => h("option", { value: name }, `${name}: ${about.split(/[:.](?: |$)/)[0]}`))),
    button("Open a study…", open),
    button("Save the study", save),
    button("Clear", () => page.load(Draft.blank(), "The form is empty.")),
  ];
}

/** To be drawn last, once every other control has claimed its key. */
export function otherKeys(form) {
  const { draft } = form;
  const others = unclaimed(draft.study, form.claims);
  const item = ([path, value]) => {
    const name = `[${path[0]}] ${path.slice(1).map((key) => (typeof key === "number" ? `entry ${key + 1}` : key)).join(", ")}`;
    const text = JSON.stringify(value);
    const remove = form.changing(() => {
      if (typeof path.at(-1) === "number") draft.holderOf(path).splice(path.at(-1), 1);
      else draft.set(path, undefined);
    });
    return h("div.entry", {},
      h("code", {}, `${name} = ${text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text}`),
      button("Remove", remove, { class: "quiet", "aria-label": `Remove ${name}` }),
      form.place(path));
  };
  return h("section.others", { "aria-label": "Other settings" },
    others.length > 0 && h("div", {},
      h("h3", {}, "Other settings"),
      h("p.hint", {}, "The form has no field for these. They are kept, and used."),
      others.map(item)),
    textEditor(form));
}

function textEditor(form) {
  const { page } = form;
  const edit = page.trying(async () => {
    const text = await textOf(tidied(page.draft.study));
    page.editing = { text, original: text };
    page.draw(idOf(TEXT));
  });
  const apply = async () => {
    try {
      const study = await sectionsIn("the text", base64Of(page.editing.text));
      page.load(new Draft({ ...page.draft.toJSON(), study, isSuggesting: false }), "The form now follows your text.");
      page.draw("edit-text");
    } catch (error) {
      page.editing.problem = error.message;
      page.draw(idOf(TEXT));
    }
  };
  const close = () => {
    page.editing = null;
    page.draw("edit-text");
  };
  if (!page.editing) return h("p", {}, button("Edit the study as text", edit, { id: "edit-text", class: "quiet" }));
  const { text, original } = page.editing;
  const area = h("textarea", { rows: 18, spellcheck: "false", value: text, oninput: ({ target }) => (page.editing.text = target.value) });
  const fault = text !== original && "Use this text, or discard it, before you run.";
  return h("div", {},
    form.labelled(TEXT, "The study as text", area, { size: "whole", fault, isBlank: true }),
    page.editing.problem && h("p.problem", { role: "alert" }, sentence(page.editing.problem)),
    h("p.actions", {}, button("Use this text", apply), button("Discard it", close, { class: "quiet" })));
}
