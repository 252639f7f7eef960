// Between what is typed in a field and a value of the study. Each kind has `parse`, which throws an error in
// the user's words, and `format`. It may have a `unit`, and a `doubt` about values that are often slips.

const NUMBER = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;

/** Times 10 to the `shift`, which is done on the digits so that 7% is exactly 0.07. */
function numberIn(text, shift = 0) {
  const typed = text.trim().replace("−", "-");
  const match = NUMBER.exec(typed);
  const value = match && Number(`${match[1]}e${Number(match[2] ?? 0) + shift}`);
  if (Number.isFinite(value)) return value;
  if (/\d,\d/.test(typed)) throw new Error("Use a point for decimals, and no commas: 0.5, or 1500.");
  if (/^[\d.]+\s*%$/.test(typed)) throw new Error("Give a plain number here, such as 0.05 for 5%.");
  throw new Error(typed ? `“${typed}” is not a number.` : "A number is missing.");
}

export const text = { parse: (typed) => typed, format: String };

export const number = { parse: (typed) => numberIn(typed), format: String };

export const whole = {
  parse(typed) {
    const value = numberIn(typed);
    if (!Number.isSafeInteger(value) || /\.\d{3}$/.test(typed)) throw new Error("Give a whole number, in digits only.");
    return value;
  },
  format: String,
};

/** A share, typed as a percentage or as "7 of 20". It lies above 0 unless `mayBeNone`, and below 1. */
export function percent(mayBeNone = false) {
  return {
    unit: "%",
    parse(typed) {
      const [part, all, ...more] = typed.split(/\/|\b(?:out )?of\b/);
      const share = all === undefined || more.length ? numberIn(typed.replace(/%\s*$/, ""), -2) : numberIn(part) / numberIn(all);
      if (share < 1 && (share > 0 || (mayBeNone && share === 0))) return share;
      throw new Error(mayBeNone ? "Give a percentage below 100." : "Give a percentage above 0 and below 100. For nearly none or all, try 1 or 99.");
    },
    format: (share) => String(numberIn(String(share), 2)),
    doubt: (value) => [value].flat().every((share) => share > 0 && share < 0.01) && "This is under 1%. For 30%, type 30, and not 0.3.",
  };
}

/** One value, or "20 to 35" as a pair. */
export function orRange(kind) {
  return {
    ...kind,
    parse(typed) {
      const ends = typed.split(/to|(?<=[\d%.]\s*)[-–]/).map(kind.parse);
      if (ends.length === 1) return ends[0];
      if (ends.length > 2 || ends[0] > ends[1]) throw new Error("Give one number, or a range with its lower end first, as in 2 to 5.");
      return ends;
    },
    format: (value) => [value].flat().map(kind.format).join(" to "),
  };
}

/** A number or a distribution: "1 to 3" is uniform, "2 ± 0.5" is normal, and others go by name. */
export function uncertain(kind = number) {
  return {
    ...kind,
    parse(typed) {
      const named = kind === number && /^(uniform|normal|lognormal|triangular)\s*\((.*)\)$/.exec(typed);
      if (named) return { [named[1]]: listOf(number).parse(named[2]) };
      const parts = typed.split(/±|\+\/?-/);
      if (parts.length === 2) return { normal: parts.map(kind.parse) };
      const value = orRange(kind).parse(typed);
      return Array.isArray(value) ? { uniform: value } : value;
    },
    format(value) {
      if (typeof value === "number") return kind.format(value);
      const [[name, parameters]] = Object.entries(value);
      const between = { uniform: " to ", normal: " ± " }[name];
      return between ? parameters.map(kind.format).join(between) : `${name}(${parameters.join(", ")})`;
    },
  };
}

/** With commas between. A name that holds a comma goes in double quotes. */
export function listOf(kind, fewest = 1) {
  return {
    parse(typed) {
      if (kind !== text && /\d,\d/.test(typed)) { // 0,5 and 1,500 might each be one number
        throw new Error("Put a space after each comma, and use a point for decimals: 0.5, 1, 1500.");
      }
      if (kind !== text && /\d[\s;]+\d/.test(typed)) throw new Error("Put commas between the numbers, as in 5, 10, 20.");
      const items = (typed.match(/\s*"[^"]*"\s*(?=,|$)|[^,]+/g) ?? []).map((item) => item.trim()).filter(Boolean);
      if (items.length < fewest) throw new Error(`Give ${fewest} or more, with commas between them.`);
      return items.map((item) => kind.parse(item.replace(/^"(.*)"$/, "$1")));
    },
    format: (items) => items.map(kind.format).map((item) => (item.includes(",") ? `"${item}"` : item)).join(", "),
  };
}

/** A lone value, or a list. */
export function oneOrMore(kind) {
  return {
    parse(typed) {
      const items = listOf(kind).parse(typed);
      return items.length === 1 ? items[0] : items;
    },
    format: (value) => listOf(kind).format([value].flat()),
  };
}

export function linesOf(kind) {
  return {
    isLong: true,
    parse: (typed) => typed.split("\n").map((line) => line.trim()).filter(Boolean).map(kind.parse),
    format: (items) => items.map(kind.format).join("\n"),
  };
}

/** `{ value }`, which is undefined for a blank; or `{ fault }`. */
export function read(kind, typed) {
  try {
    return { value: typed.trim() ? kind.parse(typed.trim()) : undefined };
  } catch (error) {
    return { fault: error.message };
  }
}

export function isSame(one, other) {
  return JSON.stringify(one) === JSON.stringify(other);
}

/** The text that reads back as just this value; undefined if there is none. */
export function written(kind, value) {
  try {
    const typed = value === undefined ? "" : kind.format(value);
    return isSame(read(kind, typed).value, value) ? typed : undefined;
  } catch {
    return undefined; // a study file may hold anything under any key
  }
}
