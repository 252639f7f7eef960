// The responses that the guesses imply, redrawn as they are typed.

import { figure, h } from "./dom.js";
import { sentence } from "./words.js";

export function curvesPanel(page, form) {
  const isUnfinished = form.faults.some(({ path }) => ["model", "factors", "prior"].includes(path[0]));
  const curves = isUnfinished ? undefined : page.preview.curves;
  const waiting = !page.isChecked ? "Working them out…"
    : isUnfinished && !form.faults.some((fault) => !fault.isBlank) ? "The curves appear here once steps 1 to 4 are filled in."
      : "The curves appear here once the form has no errors.";
  return h("aside", { "aria-label": "What your guesses imply", "aria-busy": String(!page.isChecked) },
    h("div.sticky", { tabindex: curves ? 0 : undefined },
      h("h2", {}, "What your guesses imply"),
      curves ? drawn(curves) : h("p.empty", {}, waiting)));
}

function drawn({ plots, flat, left_out: leftOut, assumptions, obstacle }) {
  if (obstacle) return h("p.caution", {}, sentence(obstacle));
  return h("div.drawn", {},
    h("p.hint", {}, "The average response. Bands hold 95% of what your guesses allow. If this looks wrong, change them before you plan."),
    h("div", {}, plots.map(figure)),
    flat.length > 0 && h("p.hint", {}, `Your best guess shows no change with ${flat.join(", ")}.`),
    leftOut.length > 0 && h("p.hint", {}, `There is no plot for ${leftOut.join(", ")}: there are too many, or the rules let none vary alone.`),
    assumptions.length > 0 && h("details", {}, h("summary", {}, "In the model's own numbers"), assumptions.map((each) => h("p.hint", {}, each))));
}
