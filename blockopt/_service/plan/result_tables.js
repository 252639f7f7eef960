// The results that are just tables: sizes compared, and a fitted model.

import { button, h, table } from "./dom.js";
import { familyOf } from "./step_response.js";
import { isSame } from "./values.js";
import { chance, counted, rounded, sentence, settingInWords } from "./words.js";

const MOST_ERRORS_SHOWN = 3;
const VARIATION = {
  sigma2: "Variance between blocks",
  run_sigma2: "Extra variance between runs",
  residual_variance: "Variance between the runs of a block",
  theta: "Clumping, θ",
  natural_response: "Proportion that responds untreated",
};

export function sizeResult(page, { request, state }, isStale) {
  const { options, best } = state.result;
  const hasTrials = familyOf(page, request).is_bounded;
  const described = (each) => counted(each.block_size, "run") + (hasTrials ? ` of ${settingInWords(each.trials)} subject${each.trials === 1 ? "" : "s"}` : "");
  const use = (each) => () => {
    const { draft } = page;
    draft.set(["model", "block_size"], each.block_size);
    if (request.trials) draft.set(["model", "trials"], each.trials);
    draft.set(["design", "blocks"], each.blocks);
    draft.task = "design";
    page.changed();
    page.run();
  };
  const errors = Object.keys(best.standard_errors ?? {}).slice(0, MOST_ERRORS_SHOWN);
  const hasPower = options.some((each) => each.power !== null);
  const rows = options.map((each) => [
    [described(each), h("small", {}, isSame(each, best) ? "the best" : each.reason && sentence(each.reason))],
    each.blocks?.toLocaleString("en") ?? "–",
    each.cost?.toLocaleString("en", { maximumSignificantDigits: 10 }) ?? "–",
    ...(hasPower ? [chance(each.power)] : []),
    ...errors.map((name) => rounded(each.standard_errors?.[name] ?? null, 3)),
    each.is_enough === null ? "–" : each.is_enough ? "yes" : "no",
    each.blocks !== null && !isStale && button("Plan this", use(each), { "aria-label": `Plan blocks of ${described(each)}` }),
  ]);
  return h("div", {},
    h("p.lead", {}, `The ${request.budget ? "best within the budget" : "cheapest that is large enough"} is `,
      h("strong", {}, `${counted(best.blocks, "block")}, each with ${described(best)}`), "."),
    table("Sizes compared", ["each block has", "blocks", "cost", ...(hasPower ? ["least power"] : []), ...errors.map((name) => `standard error of ${name}`), "large enough", ""], rows));
}

export function fitResult(page, { request, state: { result } }) {
  const family = familyOf(page, request);
  const header = ["estimate", "standard error", `${rounded(100 - 100 * result.alpha, 12)}% interval`];
  const interval = (ends) => ends?.map((end) => (end === null ? "no limit" : rounded(end))).join(" to ") ?? "–";
  const figures = (each) => (each.estimate === null ? ["–", "–", "–"] : [rounded(each.estimate), rounded(each.standard_error, 3), interval(each.interval)]);
  const p = (value) => (value !== null && value < 1e-4 ? "<0.0001" : rounded(value, 2));
  const targets = Object.entries(result.targets).flatMap(([name, target]) => {
    const pairs = Object.entries(target.pairs ?? {});
    return (pairs.length ? pairs : [[target.description, target]]).map(([meaning, each]) => [[name, h("small", {}, meaning)], ...figures(each)]);
  });
  const terms = [
    ...Object.entries(result.terms).map(([name, term]) => [name, ...figures(term), p(term.p_value)]),
    ...Object.entries(result.joint_tests).map(([name, value]) => [`all of ${name}`, "", "", "", p(value)]),
  ];
  const variation = Object.keys(VARIATION).filter((key) => result[key] !== null && !(key === "sigma2" && result.covariance));
  return h("div", {},
    h("p.lead", {}, `Fitted to ${counted(result.runs, "run")} in ${counted(result.blocks, "block")}.`,
      !family.is_linear && ` Coefficients, differences and variances are on the ${family.link} scale.`),
    targets.length > 0 && table("Quantities", ["quantity", ...header], targets),
    table("Coefficients", ["coefficient", ...header, "P"], terms),
    result.covariance && table("Covariance of the block effects", ["covariance", ...Object.keys(result.covariance)],
      Object.entries(result.covariance).map(([name, row]) => [name, ...Object.values(row).map((value) => rounded(value))])),
    variation.map((key) => h("p", {}, `${VARIATION[key]}: ${rounded(result[key])}`)));
}
