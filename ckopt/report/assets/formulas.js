// Formulas as ckopt works them out, from the steps that report/formula_export.py writes.
"use strict";

/** The outcome of a comparison is 1, 0, or NaN if one side is. */
const outcome = (test) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? NaN : Number(test(a, b)));
const ELEMENTWISE = {
  Add: (a, b) => a + b,
  Sub: (a, b) => a - b,
  Mult: (a, b) => a * b,
  Div: (a, b) => a / b,
  Pow: Math.pow,
  Mod: (a, b) => a - b * Math.floor(a / b),
  USub: (a) => -a,
  UAdd: (a) => a,
  where: (test, a, b) => (test === 1 ? a : test === 0 ? b : NaN),
  Lt: outcome((a, b) => a < b),
  LtE: outcome((a, b) => a <= b),
  Gt: outcome((a, b) => a > b),
  GtE: outcome((a, b) => a >= b),
  Eq: outcome((a, b) => a == b),
  NotEq: outcome((a, b) => a != b),
  And: (...tests) => (tests.includes(0) ? 0 : Math.min(...tests)),
  Or: (...tests) => (tests.includes(1) ? 1 : Math.max(...tests)),
  round: (a) => (Math.abs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a)),
};
const REDUCTIONS = {
  sum: total,
  mean: (v) => total(v) / v.length,
  min: (v) => Math.min(...v),
  max: (v) => Math.max(...v),
};

function interpolate(wanted, places, heights, tolerance) {
  const points = places.map((place, i) => [place, heights[i]]).sort((a, b) => a[0] - b[0]);
  const x = Math.min(Math.max(wanted, points[0][0]), points.at(-1)[0]);
  const next = points.findIndex(([place], i) => i > 0 && place >= x);
  if (next < 0 || Math.abs(x - wanted) > tolerance) return NaN;
  const [[x0, y0], [x1, y1]] = points.slice(next - 1);
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

/** As a slice in Python. */
function sliced(values, [start, stop, step]) {
  step ??= 1;
  const [first, last] = step > 0 ? [0, values.length] : [-1, values.length - 1];
  const place = (index) => Math.min(Math.max(index < 0 ? index + values.length : index, first), last);
  const from = start === null ? (step > 0 ? first : last) : place(start);
  const to = stop === null ? (step > 0 ? last : first) : place(stop);
  return Array.from({ length: Math.max(Math.ceil((to - from) / step), 0) }, (_, i) => values[from + i * step]);
}

function elementwise(kind, operands) {
  const length = Math.max(...operands.map((values) => values.length));
  const operation = ELEMENTWISE[kind] ?? Math[kind];
  const result = new Array(length);
  for (let i = 0; i < length; i++) result[i] = operation(...operands.map((values) => values[i % values.length]));
  return result;
}

/** One step of a formula. Every value is a list, so that a number is a curve of one. */
function operate(kind, detail, operands, codes, outputs) {
  if (kind === "constant") return [detail].flat();
  if (kind === "word") return [detail];
  if (kind === "name") {
    if (outputs.has(detail)) return outputs.get(detail);
    const j = data.inputs.findIndex((input) => input.name === detail);
    return [data.inputs[j].choices ? data.inputs[j].choices[codes[j]] : codes[j]];
  }
  if (kind === "list") return operands.flat();
  if (kind === "element") return [operands[0].at(detail) ?? NaN];
  if (kind === "slice") return sliced(operands[0], detail);
  if (kind === "rank") return operands[0].map((level) => (detail.includes(level) ? detail.indexOf(level) : NaN));
  if (kind === "compare")
    return elementwise(
      "And",
      detail.map((test, i) => elementwise(test, operands.slice(i, i + 2))),
    );
  if (kind === "interp")
    return operands[0].map((x, i) =>
      interpolate(x, operands[1], operands[2], operands[3]?.[i] ?? operands[3]?.[0] ?? 0),
    );
  if (REDUCTIONS[kind] && operands.length === 1) return [REDUCTIONS[kind](operands[0])];
  return elementwise(kind, operands);
}

/** `outputs` holds the values of the names that are no inputs. */
function evaluate(steps, codes, outputs = new Map()) {
  const results = [];
  for (const [kind, detail, ...operands] of steps)
    results.push(
      operate(
        kind,
        detail,
        operands.map((step) => results[step]),
        codes,
        outputs,
      ),
    );
  return results.at(-1);
}
