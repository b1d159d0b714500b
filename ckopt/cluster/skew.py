"""Taking the logarithm of skewed inputs, such as a frequency or an age, as far as the evidence asks."""

from dataclasses import dataclass, replace

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.exact import COLD_STEPS, Recipe
from ckopt.kriging.likelihood import Likelihood, tune
from ckopt.kriging.sample import Sample

#: Inputs with less skew are left alone, and only so many of the most skewed are tried.
SKEWED, MOST_TRIED = 0.8, 12
#: Where the logarithm takes over from the straight line, in shares of an input's range.
KNEES = (0.1, 0.01, 0.001)
#: The gain in log likelihood that a logarithm must bring, on so many rows.
WORTHWHILE, ROWS = 4.0, 400


@dataclass
class Unskew:
    """Along each of `columns`, log(1 + t) of t = (x - edge) / knee. Beyond the edge, its mirror image."""

    columns: list[int]
    edges: list[float]
    knees: list[float]  #: negative where the long tail points down

    def __call__(self, X: Array) -> Array:
        X, t = X.copy(), (X[:, self.columns] - self.edges) / self.knees
        X[:, self.columns] = np.sign(t) * np.log1p(np.abs(t))
        return X

    def inverse(self, Z: Array) -> Array:
        Z, t = Z.copy(), Z[:, self.columns]
        Z[:, self.columns] = self.edges + np.sign(t) * np.expm1(np.abs(t)) * self.knees
        return Z


def unskew(sample: Sample, recipe: Recipe, rng: np.random.Generator) -> Unskew | None:
    """Tried input by input, on one exact model of some of the rows."""
    X, chosen = sample.X, Unskew([], [], [])
    some = X[:: len(X) // 20_000 + 1]
    skews = np.mean(((some - some.mean(axis=0)) / (some.std(axis=0) + 1e-300)) ** 3, axis=0)
    tried = [j for j in np.argsort(-np.abs(skews)).tolist() if abs(skews[j]) > SKEWED and len(set(some[:, j])) > 2]
    if not tried:
        return None
    rows = sample.at(rng.permutation(len(X))[:ROWS]).sketch()
    hyper = tune(recipe.start(rows.X), [rows], recipe.prior(rows.X), COLD_STEPS)[0][0].hyper
    for j in tried[:MOST_TRIED]:
        edge, span = float(X[:, j].min() if skews[j] > 0 else X[:, j].max()), np.sign(skews[j]) * np.ptp(X[:, j])
        options = [(Likelihood(hyper, rows).deviance - WORTHWHILE, 0.0, hyper, rows)]
        for knee in span * np.array(KNEES):
            bent = replace(rows, X=Unskew([j], [edge], [knee])(rows.X))
            theta = hyper.kernel.theta
            stretch = np.log((bent.X[:, j].std() + 1e-300) / (rows.X[:, j].std() + 1e-300))
            for shift in (0.0, 1.0, 2.0):  # an input that has come straight is smoother, and wants a longer scale
                moved = replace(hyper, kernel=hyper.kernel.at(theta + (stretch + shift) * (np.arange(len(theta)) == j)))
                start = recipe.start(bent.X, moved)
                options.append((Likelihood(start, bent).deviance, float(knee), start, bent))
        _, knee, hyper, rows = min(options, key=lambda option: option[0])
        if knee:
            chosen = Unskew([*chosen.columns, j], [*chosen.edges, edge], [*chosen.knees, knee])
            hyper = tune(hyper, [rows], recipe.prior(rows.X), 3)[0][0].hyper
    return chosen if chosen.columns else None
