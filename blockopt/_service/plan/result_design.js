// A design that was found or scored: whether it is enough, its downloads, its power and its blocks.

import { address, bytesOf, saveFile } from "./api.js";
import { button, figure, h, table } from "./dom.js";
import { SECTIONS } from "./study.js";
import { saveStudy } from "./study_file.js";
import { counted } from "./words.js";

const MOST_BLOCKS_UNFOLDED = 12;

export function designResult(page, job, cautions, isStale) {
  const { enough, efficiency, estimates, simulated, plots, listing, blocks, alpha, blocks_needed: needed, already_run: old } = job.summary;
  const resize = () => {
    page.draft.set(["design", "blocks"], needed);
    page.changed();
    page.run();
  };
  const canResize = job.task === "design" && !isStale && needed && needed !== blocks;
  return h("div", {},
    h("div.answers", {},
      answer(enough.is_short ? ".short" : "", enough.figure, enough.unit, blocks === null ? "How large should it be?" : "Is it large enough?",
        [h("strong", {}, enough.word), ` ${enough.reasons} `],
        canResize && button(`Plan with ${counted(needed, "block")}`, resize, { class: blocks === null && "primary" })),
      answer("", efficiency.figure, "efficiency", "Could a design do better?",
        `${efficiency.answer} This is against ${efficiency.rival}${old ? " that keeps the blocks already run" : ""}. At 50%, a design needs twice the blocks for the same precision.`)),
    cautions,
    downloads(page, job),
    estimates.length > 0 && h("div", {}, h("h3", {}, "What the experiment should tell you"), estimatesTable(estimates, alpha)),
    simulated && h("div", {},
      h("h3", {}, `In ${counted(simulated.experiments, "simulated experiment")}`),
      h("p.hint", {}, `Each was drawn from your best guess, and analysed. ${simulated.lost} gave no estimate, and count as finding nothing.`),
      table("Simulated power", ["effect", "found significant"], simulated.powers)),
    plots.length > 0 && h("div", {},
      h("h3", {}, "With more or fewer blocks"),
      h("p.hint", {}, "If your best guess is right, and the blocks are like these. A fresh plan for another size may do a little better."),
      h("div.plots", {}, plots.map(figure))),
    blockTables(listing, blocks !== null));
}

function answer(classes, figureText, unit, question, words, action) {
  return h(`div.verdict${classes}`, {},
    h("p.figure", {}, figureText, " ", h("small", {}, unit)), h("h3", {}, question), h("p", {}, words), action);
}

export function downloads(page, job) {
  const { name, request, state } = job;
  const link = (file, label, attributes = { download: `${name}-${file}` }) =>
    state.files.includes(file) && h("a.button", { href: address(`jobs/${job.id}/${file}`), ...attributes }, label);
  const study = Object.fromEntries(Object.entries(request).filter(([key]) => SECTIONS.includes(key)));
  const uploads = Object.entries(request.uploads);
  return h("div.downloads", {},
    h("h3", {}, "Downloads"),
    h("p.actions", {},
      link("runs.xlsx", "Run sheet for Excel", { download: `${name}-runs.xlsx`, class: "button primary" }),
      link("runs.csv", "Run sheet as CSV"),
      button("Study file", page.trying(() => saveStudy(name, study))),
      uploads.map(([file, content]) => button(file, () => saveFile(file, bytesOf(content)))),
      link("report.html", "Report") || (!job.isOver && h("span.hint", {}, "Writing the report…")),
      link("report.html", "Read it now", { target: "_blank", rel: "noopener", class: "button quiet" })),
    h("p.hint", {},
      job.task === "design" && (job.summary?.blocks === null ? "For a run sheet, plan with a number of blocks. "
        : "The run sheet is in random order, with a column for your results. "),
      `The study file${uploads.length ? `, in one folder with ${uploads.map(([file]) => file).join(" and ")},` : ""} gives the same from the command line:`,
      h("code.command", {}, command(job))));
}

/** Double quotes are the only ones that every shell takes. */
function command({ name, task, request: { runs, augment, simulate } }) {
  const words = ["blockopt", task === "evaluate" ? task : "design", `${name}.toml`, runs, augment && ["--augment", augment], simulate && ["--simulate", simulate]];
  return words.flat().filter(Boolean).map((word) => (/^[\w.-]+$/.test(word) ? word : `"${word}"`)).join(" ");
}

function estimatesTable(estimates, alpha) {
  const noted = (text, note) => [text, h("small", {}, note)];
  const columns = [
    ["name", "", (each) => noted(each.name, each.meaning !== each.name && each.meaning)],
    ["value", "expected result", (each) => noted(each.value, each.value && each.measure)],
    ["interval", `${Number((100 - 100 * alpha).toPrecision(12))}% interval`, (each) => noted(each.interval, !each.value && each.measure)],
    ["power", "power", (each) => each.power ?? "–"],
    ["aim", "aim", (each) => noted(each.aim || "–", each.is_enough !== null && (each.is_enough ? "met" : "not met"))],
    ["blocks_needed", "blocks needed", (each) => each.blocks_needed?.toLocaleString("en") ?? "–"],
  ].filter(([key]) => estimates.some((each) => each[key]));
  return [
    table("What the experiment should tell you", columns.map(([, title]) => title), estimates.map((each) => columns.map(([, , cell]) => cell(each)))),
    h("p.hint", {}, "These are the results if your best guess is right; by chance, yours will differ. The report says how to read each.",
      estimates.some((each) => each.power) && ` Power is the chance of finding the effect significant, at P < ${alpha}.`),
  ];
}

function blockTables({ header, blocks, is_ordered: isOrdered, left_out: leftOut }, isWhole) {
  const card = ({ number, share, already_run: isDone, rows }) => h("div.block", {},
    h("p", {}, h("strong", {}, `Kind ${number}`), ` ${isDone ? "already run " : isWhole ? "run " : ""}${share}`),
    table(`Block of kind ${number}`, header, rows));
  return h("div", {},
    h("h3", {}, "The blocks"),
    h("p.hint", {}, "Each table is a kind of block, with a row for each run.",
      isOrdered && " Position matters, so runs are listed in order.", leftOut > 0 && ` There are ${leftOut} more kinds than are shown here.`),
    h("div.blocks", {}, blocks.slice(0, MOST_BLOCKS_UNFOLDED).map(card)),
    blocks.length > MOST_BLOCKS_UNFOLDED && h("details", {},
      h("summary", {}, counted(blocks.length - MOST_BLOCKS_UNFOLDED, "more kind")), h("div.blocks", {}, blocks.slice(MOST_BLOCKS_UNFOLDED).map(card))));
}
