// The model's formula, written from plain choices: the shape of each factor's effect, and any interactions.

import { tablesIn } from "./study.js";

export const SHAPES = {
  line: { words: "steady: up or down", main: (name) => name },
  curve: { words: "curved: it may peak or dip", main: (name) => name, extra: (name) => `${name}^2` },
  log: { words: "steady on a log scale (doses)", main: (name) => `log10(${name})` },
  exposure: { words: "proportional (an exposure)", extra: (name) => `offset(log(${name}))` },
};

export function isNumeric(factor) {
  const settings = factor.levels ?? factor.by_position;
  return !Array.isArray(settings) || settings.every((each) => typeof each === "number");
}

function spelt(name) {
  return /^[\p{L}_][\p{L}\d_.]*$/u.test(name) ? name : `\`${name}\``;
}

export function isExposure(study, name) {
  return String(study.model.formula).includes(SHAPES.exposure.extra(spelt(name)));
}

/** `shapes` maps a factor's table to a key of SHAPES. */
export function formulaFor(study, { shapes, interacts }) {
  const factors = tablesIn(study.factors).map(([name, factor]) => [spelt(name), SHAPES[(isNumeric(factor) && shapes.get(factor)) || "line"]]);
  const terms = (part) => factors.filter(([, shape]) => shape[part]).map(([name, shape]) => shape[part](name));
  const mains = terms("main");
  const crossed = mains.length === 2 ? mains.join(" * ") : `(${mains.join(" + ")})^2`;
  return [...(interacts && mains.length > 1 ? [crossed] : mains), ...terms("extra")].join(" + ");
}

/** The choices that give just the study's formula. If none do, it is the user's own, and is left alone. */
export function formulaChoices(study) {
  const formula = study.model.formula;
  const shapes = new Map();
  for (const [name, factor] of tablesIn(study.factors)) {
    const isUsed = (key) => String(formula).includes((SHAPES[key].extra ?? SHAPES[key].main)(spelt(name)));
    shapes.set(factor, ["exposure", "log", "curve"].find(isUsed));
  }
  const interacts = [false, true].find((each) => formulaFor(study, { shapes, interacts: each }) === formula);
  return { shapes, interacts: interacts ?? false, isOwn: formula !== undefined && interacts === undefined };
}
