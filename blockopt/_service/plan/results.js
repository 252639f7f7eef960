// A job's progress, and then whatever it gave.

import { button, h, reveal } from "./dom.js";
import { designResult, downloads } from "./result_design.js";
import { fitResult, sizeResult } from "./result_tables.js";
import { RUN_ID, TASKS, requestFor } from "./step_run.js";
import { isSame } from "./values.js";
import { counted, sentence } from "./words.js";

export const RESULTS_ID = "results-heading";

export function results(page) {
  const { job } = page;
  if (!job) return [];
  const { status, error, warnings, result } = job.state;
  const isStale = job.task !== page.draft.task || !isSame(job.request, requestFor(page));
  const table = { size: sizeResult, fit: fitResult }[job.task];
  const cautions = h("div", {}, warnings.map((warning) => h("p.caution", {}, h("strong", {}, "Take care: "), sentence(warning))));
  return [h("section.results", { "aria-labelledby": RESULTS_ID },
    h("h2", { id: RESULTS_ID, tabindex: -1 }, heading(job)),
    h("p.unseen", { role: "status" }, job.isOver || job.summary ? heading(job) : ""),
    isStale && h("p.caution", {}, h("strong", {}, "The form has changed since this was run. "),
      "What is below, and its downloads, are for the study as it was. ", button(`${TASKS[page.draft.task].verb} again`, () => page.run())),
    job.trouble && h("p.problem", { role: "alert" }, sentence(job.trouble)),
    !job.isOver && !job.summary && progress(page, job),
    status === "failed" && h("p.problem", { role: "alert" }, sentence(error)),
    job.isOver && !job.summary && !result && button("Back to the form", () => reveal(RUN_ID)),
    job.summary ? designResult(page, job, cautions, isStale)
      : h("div", {}, cautions, result && (table ? table(page, job, isStale) : downloads(page, job))))];
}

function heading({ summary, state, task }) {
  if (!summary) {
    const done = { size: "Sizes compared", fit: "The fitted model" }[task] ?? "Done";
    return { queued: "Waiting to start…", running: "Working…", cancelled: "Cancelled", failed: "That did not work", done }[state.status];
  }
  const { blocks, runs, subjects, already_run: old } = summary;
  if (blocks === null) return "The best mix of blocks";
  if (old) return `Your plan: ${counted(blocks - old, "more block")}, after the ${old} already run`;
  const total = subjects > runs ? `, with ${counted(subjects, "subject")}` : "";
  return `Your ${task === "evaluate" ? "run sheet" : "plan"}: ${counted(blocks, "block")}, ${counted(runs, "run")} in all${total}`;
}

function progress(page, job) {
  const { step = job.state.status === "queued" ? "Waiting for its turn" : "Starting", done, total } = job.state.progress ?? {};
  return h("div.progress", {},
    total ? h("div", {}, h("progress", { max: total, value: done, "aria-label": step })) : h("progress", { "aria-label": step }),
    h("p", {}, `${step}${total ? `: ${done.toLocaleString("en")} of ${total.toLocaleString("en")}` : ""}`, h("span.hint", {}, ` · ${job.seconds} s`)),
    h("p.hint", {}, "The first run on a computer is slow, as blockopt must prepare its code. Later runs reuse that."),
    button("Cancel", page.trying(() => job.cancel())));
}
