// The study is held as its file's own sections, and fields change it in place. So a key that no field knows
// is never lost. A path is the list of keys that leads to a value.

export const SECTIONS = ["model", "factors", "prior", "design", "targets", "cost"];
export const FILE_PATHS = [["prior", "pilot"], ["prior", "file"], ["prior", "estimates"], ["prior", "vcov"], ["design", "candidates"]];

export function isTable(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function valueAt(root, path) {
  const step = (holder, key) => (holder && typeof holder === "object" && Object.hasOwn(holder, key) ? holder[key] : undefined);
  return path.reduce(step, root);
}

/** The table or list that holds the path's last key. It is made if need be. */
export function holderOf(root, path) {
  return path.slice(0, -1).reduce((holder, key, k) => {
    const isList = typeof path[k + 1] === "number";
    if (!(isList ? Array.isArray : isTable)(valueAt(holder, [key]))) put(holder, key, isList ? [] : {});
    return holder[key];
  }, root);
}

/** Not by assignment, which would mistake a user's name "__proto__". Undefined keeps the key's place. */
export function put(holder, key, value) {
  Object.defineProperty(holder, key, { value, writable: true, enumerable: true, configurable: true });
}

/** The entries of a table or list that are tables themselves, each with its key. */
export function tablesIn(holder) {
  const entries = Array.isArray(holder) ? [...holder.entries()] : Object.entries(isTable(holder) ? holder : {});
  return entries.filter(([, value]) => isTable(value));
}

/** In place, and in the same order. */
export function renameKey(table, from, to) {
  const entries = Object.entries(table);
  for (const [key] of entries) delete table[key];
  for (const [key, value] of entries) put(table, key === from ? to : key, value);
}

export function freeName(table, stem) {
  let count = 1;
  while (Object.hasOwn(table ?? {}, `${stem} ${count}`)) count += 1;
  return `${stem} ${count}`;
}

/** Every table whose keys are the names of factors. */
function tablesByFactor(study) {
  const lists = [study.prior?.guesses, study.design?.include, study.design?.disallow, [study.design?.sequences]];
  for (const [, target] of tablesIn(study.targets)) lists.push(target.contrast, target.ratio, [target.at]);
  return lists.flatMap(tablesIn).map(([, table]) => table);
}

export function renameFactor(study, from, to) {
  for (const table of [study.factors, ...tablesByFactor(study)]) renameKey(table, from, to);
  for (const [, target] of tablesIn(study.targets)) {
    for (const key of ["factor", "pairwise"]) if (target[key] === from) target[key] = to;
  }
}

/** A rule that names it goes too, as it would otherwise come to cover other runs. */
export function removeFactor(study, name) {
  for (const key of ["include", "disallow"]) {
    const rules = study.design?.[key];
    if (Array.isArray(rules)) study.design[key] = rules.filter((rule) => valueAt(rule, [name]) === undefined);
  }
  for (const table of [study.factors, ...tablesByFactor(study)]) delete table[name];
}

function isEmpty(value) {
  return typeof value === "object" && value !== null && Object.values(value).every((each) => each === undefined);
}

/** A copy to send or save, without the empty tables and lists that editing leaves behind. */
export function tidied(study) {
  const copy = JSON.parse(JSON.stringify(study));
  for (const [name, section] of Object.entries(copy)) {
    const holders = name === "targets" ? Object.values(section) : name === "factors" ? [] : [section];
    for (const holder of holders.filter(isTable)) {
      for (const key of Object.keys(holder)) { // no candidates is an error, and does not mean any run
        if (isEmpty(holder[key]) && key !== "candidates") delete holder[key];
      }
    }
    if (isEmpty(section) && ["design", "targets", "cost"].includes(name)) delete copy[name];
  }
  for (const [, factor] of tablesIn(copy.factors)) {
    if (factor.range?.includes?.(null)) delete factor.range; // half typed
  }
  for (const [, target] of tablesIn(copy.targets)) {
    for (const key of ["contrast", "ratio"]) if (target[key]?.[0] === null) target[key][0] = {};
  }
  return copy;
}

/** Each `[path, value]` of the study that lies under none of these paths. */
export function unclaimed(value, claims, path = []) {
  const within = claims.filter((claim) => path.every((key, k) => claim[k] === key));
  if (value === undefined || isEmpty(value) || within.some((claim) => claim.length === path.length)) return [];
  if (typeof value !== "object" || value === null || (path.length > 1 && !within.length)) return [[path, value]];
  const entries = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  return entries.flatMap(([key, each]) => unclaimed(each, within, [...path, key]));
}
