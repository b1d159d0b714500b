"""Whether more running is worthwhile: by the latest gains, and by the gain that the models expect."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ckopt.analysis import outlook
from ckopt.analysis.analysis import Analysis
from ckopt.analysis.calibration.fit import Calibration
from ckopt.analysis.models.composite import CompositeForecast
from ckopt.analysis.models.direct import DirectForecast
from ckopt.common.arrays import Array
from ckopt.report import trials
from ckopt.report.summary import brief, counted, percent, rough
from ckopt.report.view import View
from ckopt.search.criterion.acquisition import log_ei
from ckopt.search.criterion.hypervolume import REFERENCE_MARGIN
from ckopt.search.criterion.pareto import hypervolume, non_dominated
from ckopt.space.cube import Cube
from ckopt.study.trial import Trial

#: The latest trials are the last quarter, but no more than the larger of these: a number, and so many an input.
LATEST, LATEST_AN_INPUT = 10, 5
#: A study is young until it has so many times as many results as its initial design.
YOUNG = 3
#: Progress is notable from this share of the objective's size, or of the hypervolume.
NOTABLE = 0.01
#: Over the whole box a model promises more than it yields, so its hope counts only from this share.
HOPEFUL = 0.05
#: The designs among which the greatest expected gain is sought, and the times at which the hypervolume is measured.
CANDIDATES, CHECKPOINTS = 2000, 60


class Verdict(NamedTuple):
    answer: str
    run_more: bool
    claim: str  #: what the evidence shows
    evidence: str  #: a clause that can follow a colon

    @property
    def sureness(self) -> str:
        return f"{self.claim}: {self.evidence}"


class Hypervolumes(NamedTuple):
    ids: list[int]  #: of the trials after which it was measured
    values: list[float]
    reference: list[float]


def verdict(view: View) -> Verdict:
    study, results = view.study, view.study.tally().results
    if not view.front:
        aim = "meets the limits" if view.definition.reliability is None else "reaches the reliability"
        if view.centre is None:
            return Verdict("Yes.", True, "Nothing is known", "there is no result yet")
        return Verdict("Yes.", True, "Nothing is known", f"the search is still looking for a design that {aim}")
    if _is_exhausted(view):
        return Verdict("No.", False, "That is certain", "every design of the space has been run")
    if view.definition.calibrates and isinstance(view.fit, Calibration):
        if view.fit.is_settled and (view.fit.is_adequate or not _of_best(view).run_more):
            evidence = "the model of the simulation is accurate wherever the parameters fit the measurements"
            return Verdict(
                "No.", False, "The fit has converged", f"{evidence}, so more runs will not narrow the intervals"
            )
        return Verdict(
            "Yes.", True, "The fit has not converged", "further runs may change the best fit and the intervals"
        )
    if view.definition.reliability is not None and view.best:
        return _of_reliable(view, view.best)
    if results < YOUNG * study.start_size:
        evidence = f"with {counted(results, 'result')}, the search has hardly begun"
        return Verdict("Probably.", True, "There may well be better designs", evidence)
    return _of_best(view) if view.best else _of_front(view)


def _is_exhausted(view: View) -> bool:
    study = view.study
    size = math.prod(float(p._n_levels) for p, _ in study.space.layout if p._width)
    if size > len(view.trials) or study.noisy or view.definition.reliability is not None:
        return False
    codes = study.codes(*(t for t in view.trials if t.state in ("complete", "failed") and study.inside(t)))
    return len(np.unique(codes[study.space.truthful(codes)], axis=0)) >= size


def _latest(view: View) -> list[Trial]:
    ended = [trial for trial in view.trials if trial.state in ("complete", "failed")]
    return ended[-min(math.ceil(len(ended) / 4), max(LATEST, LATEST_AN_INPUT * view.study.space.d)) :]


def _size(view: View, best: float, gained: float) -> float:
    """What a gain is large or small against: the best value, unless the results differ by less than that.

    A value near zero, such as a misfit, always falls by a large share of itself, so all that was `gained` counts too.
    """
    distances = [abs(trial.value - best) for trial in view.trials if trial.state == "complete"]
    spread = max(gained, float(np.quantile(distances, 0.75)))
    return min(spread, max(abs(best), 0.1 * gained) or spread)


def _of_best(view: View) -> Verdict:
    history, latest, unit = trials.leaders(view.study, view.trials, 0), _latest(view), view.units[0]
    last, value = f"the last {counted(len(latest), 'trial')}", history[-1].value
    earlier = [trial for trial in history if trial.id < latest[0].id]
    if not earlier:
        return Verdict("Probably.", True, "There may well be better designs", f"only {last} found any that count")
    gained, lately = abs(history[0].value - value), abs(earlier[-1].value - value)
    size = _size(view, value, gained)
    if lately > NOTABLE * size:
        change = f"{last} improved {view.objectives[0]} from {brief(earlier[-1].value)} to {brief(value, unit)}"
        return Verdict("Probably.", True, "There may well be better designs", change)
    evidence = f"{last} found nothing better"
    if lately:
        evidence = f"{last} improved {view.objectives[0]} by only {rough(lately, unit)}"
    if (expected := expected_gain(view)) is None:
        return Verdict("Probably not.", False, "The search has levelled off", evidence)
    if expected > HOPEFUL * max(gained, size):
        evidence += f", but the model sees room for a gain of about {rough(expected, unit)} elsewhere"
        return Verdict("Only to explore.", False, "The search has levelled off near this design", evidence)
    hope = f"at most {rough(expected, unit)}" if expected > 1e-6 * size else "next to nothing"
    evidence += f", and the model expects a further trial to gain {hope}"
    return Verdict("Probably not.", False, "The search has levelled off", evidence)


def _of_reliable(view: View, best: Trial) -> Verdict:
    """Most trials test a design and do not improve on it, so only the models can say what is left to gain."""
    gain = view.definition.signs[0] * (best.value - Analysis(view.study).optimum().value)
    if gain > NOTABLE * _size(view, best.value, 0.0):
        evidence = f"the models know a reliable design that is better by {rough(gain, view.units[0])}, but was not run"
        return Verdict("Probably.", True, "There may well be better designs", evidence)
    evidence = "the models know no reliable design that is notably better"
    return Verdict("Probably not.", False, "The search has levelled off", evidence)


def _of_front(view: View) -> Verdict:
    latest, volumes = _latest(view), view.once(hypervolumes)
    before = max(
        (v for number, v in zip(volumes.ids, volumes.values, strict=True) if number < latest[0].id), default=0.0
    )
    share, last = max(1 - before / (volumes.values[-1] or 1.0), 0.0), f"the last {counted(len(latest), 'trial')}"
    measure = "the hypervolume, a measure of the whole front"
    if share > NOTABLE:
        return Verdict("Probably.", True, "The front is still moving", f"{last} gave {percent(share)} of {measure}")
    added = f"only {percent(share)}" if share else "nothing"
    return Verdict("Probably not.", False, "The front has settled", f"{last} added {added} to {measure}")


def hypervolumes(view: View) -> Hypervolumes:
    """Of the front as it grew. The reference point lies a little behind today's."""
    signs = view.definition.signs
    good = [trial for trial in view.trials if view.study.eligible(trial)]
    ids, values = np.array([trial.id for trial in good]), np.array([trial.value for trial in good]) * signs
    today = np.array([trial.value for trial in view.front]) * signs
    extent = np.where(np.ptp(today, axis=0) > 0, np.ptp(today, axis=0), np.ptp(values, axis=0))
    reference = today.max(axis=0) + REFERENCE_MARGIN * np.where(extent > 0, extent, 1.0)
    marks = np.unique([*np.linspace(0, len(view.trials) - 1, CHECKPOINTS).astype(int), max(_latest(view)[0].id - 1, 0)])
    front, volumes, counts = values[:0], list[float](), (values < reference).all(axis=1)
    for before, mark in zip([-1, *marks], marks, strict=False):
        if len(new := values[counts & (before < ids) & (ids <= mark)]):
            front = np.vstack([front, new])
            front = front[non_dominated(front)]
        volumes.append(hypervolume(front, reference) if len(new) or not volumes else volumes[-1])
    return Hypervolumes(marks.tolist(), volumes, (reference * signs).tolist())


def expected_gain(view: View) -> float | None:
    """The most that one more trial is expected to gain, within the limits."""
    study, best, found = view.study, view.best, view.quantities
    if best is None or not found or found[0].role != "objective":
        return None
    cube, rng = Cube(study.space, study.codes(best)[:0], study.judge.known), np.random.default_rng(0)
    domain, u = cube.domain(), cube.encode(outlook.design_of(study, best)[None])[0]
    U = domain.snap(np.vstack([rng.random((CANDIDATES // 2, domain.d)), domain.mutants(u, CANDIDATES // 2, rng)]))
    if domain.known and domain.known.equalities:
        U = np.array([domain.mended(row) for row in U[::10]])
    codes = study.space.decode(U)
    if not len(codes := codes[cube.allows(codes)]):
        return None
    gains = _gains(view, best.value, codes)
    for limit in (each.model for each in found if each.role == "limit" and each.model):
        mean, sd = limit.predict(codes, with_noise=False)
        gains = gains * ndtr(-mean / np.maximum(sd, 1e-150))
    return float(np.nan_to_num(gains).max())


def _gains(view: View, best: float, codes: Array) -> Array:
    """The expected improvement of the objective. One that falls toward zero is not expected to pass it."""
    sign, model = view.definition.signs[0], view.quantities[0].model
    if model is None:
        exact = view.study.judge.objectives[0](view.study.space.values(codes))
        return np.maximum(sign * (best - np.ravel(exact)), 0.0)
    mean, sd = model.predict(codes, with_noise=False)
    best, mean, sd = sign * best, sign * mean, np.maximum(sd, 1e-12 * abs(best) + 1e-150)
    gains = np.exp(log_ei(best, mean, sd)[0])
    if (sign * model.y).min() < 0:
        return gains
    if isinstance(model, DirectForecast) and model.zero == 0:
        spread = np.log1p(1.96 * sd / mean) / 1.96  # This is the sd of the logarithm, and the mean is a median.
        return _lognormal_gains(best, mean, spread)
    if isinstance(model, CompositeForecast) and best > 0 and np.nanmin(mean) > 0:  # A sum of squares is skewed too.
        spread = np.sqrt(np.log1p((sd / mean) ** 2))
        return _lognormal_gains(best, mean * np.exp(-(spread**2) / 2), spread)
    return gains - np.exp(log_ei(0.0, mean, sd)[0])


def _lognormal_gains(best: float, median: Array, spread: Array) -> Array:
    z = np.log(best / median) / np.maximum(spread, 1e-15)
    return best * ndtr(z) - median * np.exp(spread**2 / 2) * ndtr(z - spread)
