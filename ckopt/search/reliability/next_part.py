"""Which part to run, so that the models' verdict on a design becomes surer."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from ckopt.common.arrays import Array
from ckopt.search.reliability.modes import Modes
from ckopt.search.reliability.responses import Modelled, Responses
from ckopt.search.reliability.sampling import Sampling

#: A model tuned to few results is too sure of itself, so its standard deviations count this many times.
DISTRUST = 2.0
#: Doubtful samples among which a run is chosen.
CANDIDATES = 48

Runnable = Callable[[Array], bool]


def doubtful_mode(
    responses: Responses, design: Array, modes: Modes, indices: Array, least: float, runnable: Runnable
) -> Array | None:
    """The point of the mode that may matter and is least well known, if its index is in doubt by more than `least`.

    `indices` are those that the limits should reach.
    """
    doubt, gap = modes.doubt(responses, design), modes.index - indices[modes.limit]
    # A mode a standard deviation beyond its target has a twentieth of the risk or less.
    matters = ndtr((1.0 - np.maximum(gap, 0.0)) / np.maximum(DISTRUST * doubt, 1e-9))
    if responses.has_edge:  # Runs that succeed never make a classifier sure, so only an edge that is near is sought.
        matters[(modes.limit == len(responses.limits) - 1) & (gap > 1.0)] = 0.0
    scores = np.where((doubt > least) & (matters > 0.1), matters * np.log1p(doubt / least), 0.0)
    parts = responses.tolerances.place(design, modes.point)
    return next((parts[row] for row in np.argsort(-scores) if scores[row] > 0 and runnable(parts[row])), None)


def doubtful_sample(
    sampling: Sampling, allowed: Array, least: float, runnable: Runnable, rng: np.random.Generator
) -> Array | None:
    """The sample that says most about the others which may be on the wrong side of a limit.

    That limit is the one with the most such chance, as a share of the risk that is `allowed` it, if that is above
    `least`. This finds the curvature around a mode, and modes that the models have missed.
    """
    masses = {}
    for limit, response in enumerate(sampling.responses.limits):
        if isinstance(response, Modelled):
            mean, sd = response.moments(sampling.X)
            wrong = ndtr(-np.abs((mean / (DISTRUST * sd)).max(axis=1)))
            masses[limit] = (sampling.weights * wrong / allowed[limit], response)
    for mass, response in sorted(masses.values(), key=lambda pair: -pair[0].sum()):
        if not mass.sum() > least:
            break
        X = sampling.X[rng.choice(len(mass), CANDIDATES, p=mass / mass.sum())]
        for row in np.argsort(-(response.posterior.correlation(X) ** 2).sum(axis=1), kind="stable"):
            if runnable(X[row]):
                return np.array(X[row])
    return None
