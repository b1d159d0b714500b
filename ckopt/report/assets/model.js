// Predictions as ckopt makes them, from the models that report/model_export.py writes.
//
// Each model has `means(codes)`, which is quick, and `predict(codes)`. That gives `means`, the `sds` of a new result, and
// `sdsWithoutNoise`. Each is an array with one value for each element of the output. It also gives `varianceShare`, the
// share of the prior variance that the results leave.
"use strict";

function dot(a, b, count = a.length) {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += a[i] * b[i];
  return sum;
}

/** The inputs that are idle in a design. A comparison that reads an idle one does not hold. */
function idleIn(codes) {
  const idle = new Set();
  function holds(test) {
    if (test.all) return test.all.every(holds);
    if (test.any) return test.any.some(holds);
    if (test.reads.some((j) => idle.has(j))) return false;
    return evaluate(test.steps, codes)[0] === 1;
  }
  for (const rule of data.whenRules) if (!holds(rule)) idle.add(rule.input);
  return idle;
}

/** A design with each idle input at the value that it holds. */
function normalized(codes) {
  const idle = idleIn(codes);
  const design = [...codes];
  for (const rule of data.whenRules) if (idle.has(rule.input)) design[rule.input] = rule.idle;
  return design;
}

/** A design, as one code an input, in the unit cube. An idle input lies in the middle. */
function encode(codes, size) {
  const u = new Float64Array(size);
  const idle = idleIn(codes);
  data.inputs.forEach((input, j) => {
    if (!input.width) return;
    if (idle.has(j)) u.fill(input.oneHot ? 1 / input.width : 0.5, input.at, input.at + input.width);
    else if (input.oneHot) u[input.at + codes[j]] = 1;
    else if (input.places) u[input.at] = input.places[codes[j]];
    else u[input.at] = ((input.log ? Math.log(codes[j]) : codes[j]) - input.ends[0]) / (input.ends[1] - input.ends[0]);
  });
  return u;
}

/** The Matérn 5/2 correlation at a squared distance. */
function matern(square) {
  const r = Math.sqrt(5 * square);
  return (1 + r + (r * r) / 3) * Math.exp(-r);
}

/** A score that is above 0 where runs are expected to fail. Its kernel is that of kriging/bowl.py, with no bend. */
function failureScore(codes) {
  const { centre, scales, sites, alpha, trend, sharpness, plane, quadratic, round } = data.failingRegion;
  const z = encode(codes, centre.length).map((u, j) => (u - centre[j]) * scales[j]);
  const norm = dot(z, z);
  let score = trend;
  sites.forEach((site, i) => {
    const [product, siteNorm] = [dot(z, site), dot(site, site)];
    const stationary = matern(sharpness * Math.abs(norm + siteNorm - 2 * product));
    score += alpha[i] * (stationary + product * (plane + quadratic * product) + round * norm * siteNorm);
  });
  return score;
}

/** Ordinary Kriging with a Matérn 5/2 kernel, of the values or of their logarithms. */
class Kriging {
  constructor(entry) {
    Object.assign(this, entry, { X: data.sites[entry.sites] });
  }

  correlations(u, count = this.X.length) {
    const k = new Float64Array(count);
    const lengths = this.lengths;
    for (let i = 0; i < count; i++) {
      const x = this.X[i];
      let square = 0;
      for (let j = 0; j < x.length; j++) square += ((x[j] - u[j]) / lengths[j]) ** 2;
      k[i] = matern(square);
    }
    return k;
  }

  /** L⁻¹b in place, by the rows of the Cholesky factor that there are. */
  solve(b) {
    for (let i = 0; i < this.L.length; i++) b[i] = (b[i] - dot(this.L[i], b, i)) / this.L[i][i];
    return b;
  }

  factorize() {
    this.L = [];
    this.X.forEach((x, i) => {
      const row = this.solve(this.correlations(x, i + 1));
      row[i] = Math.sqrt(Math.max(1 + this.ridge[i] - dot(row, row, i), this.ridge[i] / 2));
      this.L.push(row);
    });
    this.ones = this.solve(new Float64Array(this.X.length).fill(1));
  }

  modelled(k) {
    return this.alpha.map((alpha, element) => this.trend[element] + dot(alpha, k));
  }

  inUnits(modelled) {
    const [zero, sign] = this.logarithm ?? [];
    return sign ? modelled.map((log) => zero + sign * Math.exp(log)) : modelled;
  }

  /** The mean of the noise variances that were told at the five nearest results. */
  toldVariance(u) {
    if (!this.told) return 0;
    const distances = data.sites[this.told.sites].map((x, row) => [
      total(x.map((value, j) => (value - u[j]) ** 2)),
      row,
    ]);
    const nearest = distances.sort((a, b) => a[0] - b[0]).slice(0, 5);
    return total(nearest.map(([, row]) => this.told.variances[row])) / nearest.length;
  }

  means(codes) {
    return this.inUnits(this.modelled(this.correlations(encode(codes, this.lengths.length))));
  }

  predict(codes) {
    if (!this.L) this.factorize();
    const u = encode(codes, this.lengths.length);
    const k = this.correlations(u);
    const modelled = this.modelled(k);
    const v = this.solve(k);
    const varianceShare = Math.max(1 - dot(v, v) + (1 - dot(this.ones, v)) ** 2 / dot(this.ones, this.ones), 1e-16);
    const sdsAt = (share) =>
      this.variance.map((variance, element) => {
        const sd = Math.sqrt(variance * share);
        return this.logarithm ? (Math.exp(modelled[element]) * Math.expm1(Math.min(SDS_95 * sd, 20))) / SDS_95 : sd;
      });
    const told = Math.sqrt(this.toldVariance(u));
    return {
      means: this.inUnits(modelled),
      sds: sdsAt(varianceShare + this.nugget).map((sd) => Math.hypot(sd, told)),
      sdsWithoutNoise: sdsAt(varianceShare),
      varianceShare,
    };
  }
}

/** A multiple of a coarser level's model, plus Kriging of what is left. */
class Corrected {
  constructor(entry) {
    const { coarse, factor, ...difference } = entry;
    Object.assign(this, { coarse: models[coarse], factor, difference: new Kriging(difference) });
  }

  means(codes) {
    const base = this.coarse.means(codes);
    return this.difference.means(codes).map((mean, i) => mean + this.factor * base[i]);
  }

  predict(codes) {
    const base = this.coarse.predict(codes);
    const own = this.difference.predict(codes);
    const widened = (sds) => sds.map((sd, i) => Math.hypot(sd, this.factor * base.sdsWithoutNoise[i]));
    return {
      means: own.means.map((mean, i) => mean + this.factor * base.means[i]),
      sds: widened(own.sds),
      sdsWithoutNoise: widened(own.sdsWithoutNoise),
      varianceShare: base.varianceShare,
    };
  }
}

/** The last level of fidelity, by the finest that has results. */
class Levelled {
  constructor({ finest, doubt }) {
    Object.assign(this, { finest: models[finest], doubt });
  }

  means(codes) {
    return this.finest.means(codes);
  }

  predict(codes) {
    const found = this.finest.predict(codes);
    const widened = (sds) => sds.map((sd, i) => Math.hypot(sd, this.doubt[i]));
    return { ...found, sds: widened(found.sds), sdsWithoutNoise: widened(found.sdsWithoutNoise) };
  }
}

/** A formula, through pairs of opposite draws of its outputs. A limit takes the `worst` element of each draw. */
class Composite {
  constructor({ steps, elements, parts, direct }) {
    Object.assign(this, { steps, elements, parts, direct: models[direct], worst: false });
  }

  value(design, outputs) {
    const values = evaluate(this.steps, design, new Map(this.parts.map((part, p) => [part.name, outputs[p]])));
    return this.worst ? [Math.max(...values)] : this.elements.map((element) => values[element]);
  }

  /** The formula of the outputs' means, which leaves out what their doubt adds. */
  means(codes) {
    const means = this.value(
      normalized(codes),
      this.parts.map((part) => models[part.model].means(codes)),
    );
    return means.every(Number.isFinite) ? means : this.direct.means(codes);
  }

  predict(codes) {
    const design = normalized(codes);
    const found = this.parts.map((part) => models[part.model].predict(codes));
    const drawn = (pair, side) =>
      found.map(({ means, sds, sdsWithoutNoise }, p) =>
        means.map((mean, i) => {
          const noise = Math.sqrt(Math.max(sds[i] ** 2 - sdsWithoutNoise[i] ** 2, 0));
          return (
            mean + side * (sdsWithoutNoise[i] * this.parts[p].errors[pair][i] + noise * this.parts[p].noise[pair][i])
          );
        }),
      );
    const draws = this.parts[0].errors.flatMap((_, pair) =>
      [1, -1].map((side) => this.value(design, drawn(pair, side))),
    );
    const columns = draws[0].map((_, i) => draws.map((draw) => draw[i]).filter(Number.isFinite));
    if (columns.some((values) => !values.length)) return this.direct.predict(codes); // No draw has a value, as under a root.
    const means = columns.map((values) => total(values) / values.length);
    const sds = columns.map((values, i) =>
      Math.sqrt(total(values.map((value) => (value - means[i]) ** 2)) / values.length),
    );
    return { means, sds, varianceShare: Math.max(...found.map((each) => each.varianceShare)) };
  }
}

/** A formula of inputs alone. */
function exact(steps) {
  const means = (codes) => [Math.max(...evaluate(steps, normalized(codes)))];
  return { means, predict: (codes) => ({ means: means(codes), sds: [0], varianceShare: 0 }) };
}

const KINDS = { direct: Kriging, corrected: Corrected, levelled: Levelled, composite: Composite };
const models = [];
for (const entry of data.models) models.push(new KINDS[entry.kind](entry));

/** As the page shows them: for a limit, the margin and not the excess. */
const quantities = data.quantities.map((quantity) => {
  const model = quantity.steps ? exact(quantity.steps) : models[quantity.model];
  const isLimit = quantity.role === "limit";
  const signed = (means) => (isLimit ? means.map((mean) => -mean) : means);
  if (isLimit) model.worst = true;
  const predict = (codes) => {
    const found = model.predict(codes);
    return { ...found, means: signed(found.means) };
  };
  const name = isLimit ? `margin of ${quantity.name}` : quantity.name;
  return { ...quantity, name, limit: quantity.name, predict, quick: (codes) => signed(model.means(codes))[0] };
});
