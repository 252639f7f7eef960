// Starts the page.

import { ask } from "./api.js";
import { h, patch } from "./dom.js";
import { Page } from "./page.js";
import { sentence } from "./words.js";

try {
  const choices = await ask("GET", "plan/choices");
  if (choices.read_only) throw new Error("this service is read-only, so it cannot plan; run blockopt app on your own computer");
  new Page(choices);
} catch (error) {
  patch(document.getElementById("notice"), [h("p.problem", {}, sentence(error.message))]);
}
