// The page's state, and what follows a change: it is drawn again, checked by the service, and remembered.

import { ask } from "./api.js";
import { curvesPanel } from "./curves.js";
import { button, h, patch, reveal } from "./dom.js";
import { Draft } from "./draft.js";
import { Form } from "./form.js";
import { Job } from "./job.js";
import { RESULTS_ID, results } from "./results.js";
import { factorsStep } from "./step_factors.js";
import { goalStep } from "./step_goal.js";
import { layoutStep } from "./step_layout.js";
import { priorStep, sourceOf } from "./step_prior.js";
import { blocksStep, responseStep } from "./step_response.js";
import { RUN_ID, TASKS, requestFor, runStep } from "./step_run.js";
import { otherKeys, startBar } from "./study_file.js";
import { isSame } from "./values.js";
import { counted, sentence } from "./words.js";

const PAUSE_MILLISECONDS = 350; // in typing, before the study is checked
const MEMORY = "blockopt-plan"; // the tab's own, so that a reload loses nothing

export class Page {
  preview = {}; // the service's last answer on the study
  isChecked = false; // whether that is for the study as it now is
  hasTried = false; // to run, after which blanks count as errors
  typing = null; // the id of a field whose text may be unfinished
  editing = null; // the study's text, while it is open
  #notice = null;
  #refusal = null; // of the last attempt to run
  #problemId = null;
  #timer = null;
  #isChecking = false;
  #isPosting = false;

  constructor(choices) {
    const { draft, job } = JSON.parse(sessionStorage.getItem(MEMORY)) ?? {};
    this.choices = choices;
    this.draft = draft ? new Draft(draft) : Draft.blank();
    if (job) this.#follow(new Job(job));
    this.changed();
  }

  /** Replace the whole form. The user may go back to the one before. */
  load(draft, message, example) {
    // Arrow keys pass through every example on the way, and the form to go back to is the one before those.
    const before = example && this.#notice?.example === JSON.stringify(this.draft) ? this.#notice.before : this.draft;
    Object.assign(this, { draft, example, preview: {}, hasTried: false, editing: null });
    this.#notice = { message, before, example: example && JSON.stringify(draft) };
    document.getElementById("form").replaceChildren();
    this.changed();
  }

  typed(id) {
    this.typing = id;
    this.changed();
  }

  changed(focus) {
    this.draft.settle();
    this.isChecked = false;
    this.#refusal = null;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#check(), PAUSE_MILLISECONDS);
    this.draw(focus);
  }

  notify(message, isProblem = false) {
    this.#notice = { message, isProblem };
    this.draw();
    document.getElementById("notice").scrollIntoView({ block: "nearest" });
  }

  /** A handler whose failure is told to the user. */
  trying(act) {
    return (event) => act(event).catch((error) => this.notify(sentence(error.message), true));
  }

  refuse(problem) {
    this.#refusal = problem;
    this.draw();
    reveal(this.#problemId ?? RUN_ID);
  }

  async run() {
    Object.assign(this, { hasTried: true, typing: null });
    this.draw();
    const [fault] = this.#faults();
    if (fault) return reveal(fault.id);
    if (this.#isPosting) return undefined;
    const { task, name } = this.draft;
    const request = requestFor(this);
    this.#isPosting = true;
    try {
      const { id } = await ask("POST", TASKS[task].route, request);
      await this.job?.cancel().catch(() => null); // it would hold up the new one; if it is gone, so much the better
      this.#follow(new Job({ id, task, request, name }));
      this.#remember();
      this.draw();
      reveal(RESULTS_ID, "start");
    } catch ({ problem }) {
      const field = problem.field?.map((key, k) => (k ? key : TASKS[task].options[key] ?? key));
      this.refuse({ ...problem, field });
    } finally {
      this.#isPosting = false;
    }
  }

  draw(focus) {
    const form = (this.form = new Form(this));
    const first = [responseStep, blocksStep, factorsStep, priorStep].map((step) => step(form));
    const [layout, goal, run] = [layoutStep, goalStep, runStep].map((step) => step(form));
    const others = otherKeys(form);
    run.children.push(this.#placeProblems(form));
    const { message, before, isProblem } = this.#notice ?? {};
    const undo = before && (() => this.load(before, "The earlier form is back."));
    patch(document.getElementById("start"), startBar(this));
    patch(document.getElementById("notice"), [message && h(isProblem ? "p.problem" : "p.notice", {}, message, " ", undo && button("Undo", undo, { class: "quiet" }))]);
    patch(document.getElementById("form"), [...first, curvesPanel(this, form), layout, goal, others, run]);
    this.#drawResults();
    if (focus) reveal(focus, "nearest");
  }

  #drawResults() {
    patch(document.getElementById("results"), results(this));
  }

  /** A fit needs no prior. */
  #faults() {
    return this.form.faults.filter(({ path, isBlank }) => !(isBlank && path[0] === "prior" && this.draft.task === "fit"));
  }

  /** The service's problems go beside their fields. Gives what is left to say by the button. */
  #placeProblems(form) {
    const section = this.preview.problem?.field?.[0];
    const isEcho = form.faults.some(({ path }) => [section, "model", "factors"].includes(path[0])) // of what the page has found
      || (section === "prior" && (this.draft.task === "fit" || (this.draft.isSuggesting && sourceOf(this.draft) === "guesses")));
    const problem = this.#refusal ?? (isEcho ? undefined : this.preview.problem);
    this.#problemId = problem && form.tell(problem);
    const warnings = (this.preview.warnings ?? []).filter((warning) => !form.tell(warning, "caution"));
    const ids = [...(this.hasTried ? this.#faults().map(({ id }) => id) : []), this.#problemId].filter(Boolean);
    return h("div", { "aria-live": "polite" },
      problem && !this.#problemId && h("p.problem", {}, sentence(problem.detail)),
      ids.length > 0 && h("p.problem", {}, `${counted(ids.length, "field")} above need${ids.length > 1 ? "" : "s"} attention. `, button("Show me", () => reveal(ids[0]))),
      warnings.map(({ detail }) => h("p.caution", {}, sentence(detail))));
  }

  /** One request at a time, as a pilot takes a while to fit. An answer for an older study is dropped. */
  async #check() {
    this.typing = null;
    this.#remember();
    this.draw();
    if (this.#isChecking) return;
    this.#isChecking = true;
    const { draft } = this;
    const request = draft.request();
    const isSuggesting = draft.isSuggesting && sourceOf(draft) === "guesses";
    const body = isSuggesting ? { ...request, prior: { ...request.prior, guesses: undefined } } : request;
    const preview = await ask("POST", "plan/check", body).catch(({ problem }) => ({ problem }));
    this.#isChecking = false;
    if (draft !== this.draft || !isSame(request, draft.request())) return this.#check();
    if (isSuggesting && draft.isSuggesting && !isSame(draft.study.prior.guesses, preview.suggested)) draft.study.prior.guesses = preview.suggested;
    Object.assign(this, { preview, isChecked: true });
    this.draw();
  }

  #follow(job) {
    this.job = job;
    job.follow(() => this.#drawResults());
  }

  #remember() {
    try {
      sessionStorage.setItem(MEMORY, JSON.stringify({ draft: this.draft, job: this.job }));
    } catch {
      sessionStorage.removeItem(MEMORY); // it is full, and an older study would mislead
    }
  }
}
