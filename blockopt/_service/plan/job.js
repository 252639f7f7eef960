// One job of the service, followed from when it is posted until it ends.

import { ask } from "./api.js";

const POLL_MILLISECONDS = 400;
const RETRY_MILLISECONDS = 3000;

export class Job {
  state = { status: "queued", warnings: [], files: [] }; // as the service last gave it
  summary = null; // of a design, which comes before its report
  trouble = null; // in reaching the service
  #began = Date.now();

  /** `request` is what was posted, and `name` is the study's. */
  constructor({ id, task, request, name }) {
    Object.assign(this, { id, task, request, name });
  }

  get isOver() {
    return !["queued", "running"].includes(this.state.status);
  }

  get seconds() {
    return Math.round((Date.now() - this.#began) / 1000);
  }

  /** Calls `onChange` after each look at the job. */
  async follow(onChange) {
    while (!this.isOver) {
      try {
        const state = await ask("GET", `jobs/${this.id}`);
        if (state.files.includes("summary.json")) this.summary ??= await ask("GET", `jobs/${this.id}/summary.json`);
        Object.assign(this, { state, trouble: null });
      } catch (error) {
        if (error.status === 404) this.state = { ...this.state, status: "failed", error: "this job is no longer kept; run it again" };
        else this.trouble = error.message;
      }
      onChange();
      await new Promise((resolve) => setTimeout(resolve, this.trouble ? RETRY_MILLISECONDS : POLL_MILLISECONDS));
    }
  }

  async cancel() {
    if (!this.isOver) await ask("DELETE", `jobs/${this.id}`);
  }

  /** What the constructor takes. */
  toJSON() {
    const { id, task, request, name } = this;
    return { id, task, request, name };
  }
}
