"""Whether more running is worthwhile: by the latest gains, and by the gain that the models expect."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ckopt.analysis.calibration.fit import Calibration
from ckopt.report import gains
from ckopt.report.formatting import brief, counted, percent, rough
from ckopt.report.summary import broken_limits
from ckopt.report.trials import record_holders
from ckopt.report.view import View
from ckopt.search.criterion.hypervolume import REFERENCE_MARGIN
from ckopt.search.criterion.pareto import hypervolume, non_dominated
from ckopt.study.trial import Trial

#: Progress is judged on this share of the trials, the latest ones.
LATEST_SHARE = 0.25
#: It is judged on no more trials than this,
MAX_LATEST = 10
#: or than this many for each input, if that is more.
MAX_LATEST_PER_INPUT = 5
#: If most of the latest trials failed, and at least this many, the page speaks of that and not of convergence.
MIN_LATEST_FAILURES = 3
#: Convergence is not judged before there are this many times as many results as initial points.
MIN_RESULTS_PER_START_POINT = 3
#: A gain is notable from this share of the objective's scale, of the hypervolume, or of a limit's excess.
NOTABLE_GAIN_SHARE = 0.01
#: Expected improvement over the whole space is optimistic, so it counts only from this share of the objective's scale.
MIN_EXPECTED_GAIN_SHARE = 0.05
#: An expected gain below this share of the objective's scale is called next to nothing.
NEGLIGIBLE_GAIN_SHARE = 1e-6
#: The limits seem out of reach if the models give no design this chance of meeting them.
MIN_CHANCE_OF_FEASIBILITY = 0.01
#: The hypervolume is measured after this many of the trials.
CHECKPOINTS = 60


class Action(Enum):
    RUN_MORE = auto()
    EXPLORE = auto()  #: Only a search elsewhere may still gain.
    STOP = auto()
    MEND_FAILURES = auto()
    RELAX = auto()  #: The limits or the bounds must give way.


class StoppingAdvice(NamedTuple):
    answer: str  #: to the question whether more running is worthwhile
    action: Action
    claim: str  #: what the evidence shows
    evidence: str  #: a clause that can follow a colon
    is_certain: bool = False


class Hypervolumes(NamedTuple):
    ids: list[int]  #: of the trials after which it was measured
    values: list[float]
    reference: list[float]


def stopping_advice(view: View) -> StoppingAdvice:
    if view.featured_trial is None:
        return StoppingAdvice("Yes.", Action.RUN_MORE, "Nothing is known", "there is no result yet")
    if advice := _if_exhausted(view) or _if_failing(view):
        return advice
    if not view.front:
        return _without_feasible(view, view.featured_trial)
    if view.definition.calibrates and view.calibration:
        return _of_calibration(view, view.calibration)
    if view.definition.reliability is not None and view.best:
        return _of_reliable(view, view.best)
    return _if_too_early(view) or (_of_best(view, view.best) if view.best else _of_front(view))


def _run_more(evidence: str) -> StoppingAdvice:
    return StoppingAdvice("Probably.", Action.RUN_MORE, "There may well be better designs", evidence)


def _levelled_off(evidence: str) -> StoppingAdvice:
    return StoppingAdvice("Probably not.", Action.STOP, "The search has levelled off", evidence)


def _latest(view: View, trials: list[Trial]) -> list[Trial]:
    most = max(MAX_LATEST, MAX_LATEST_PER_INPUT * view.study.space.d)
    return trials[-min(math.ceil(LATEST_SHARE * len(trials)), most) :]


def _name_latest(view: View) -> str:
    """Name the latest complete trials. They are called results if others among them gave none."""
    latest = _latest(view, view.complete)
    has_gaps = any(trial.state == "failed" for trial in view.trials[latest[0].id :])
    noun = "result" if has_gaps else "trial"
    return f"the last {noun}" if len(latest) == 1 else f"the last {counted(len(latest), noun)}"


def _if_exhausted(view: View) -> StoppingAdvice | None:
    study = view.study
    size = math.prod(float(p._n_levels) for p, _ in study.space.layout if p._width)
    if size > len(view.trials) or study.noisy or view.definition.reliability is not None:
        return None

    def count_designs(trials: list[Trial]) -> int:
        codes = study.codes(*filter(study.inside, trials))
        return len(np.unique(codes[study.space.truthful(codes)], axis=0))

    if count_designs([trial for trial in view.trials if trial.state in ("complete", "failed")]) < size:
        return None
    action, evidence = Action.STOP if view.front else Action.RELAX, "every design of the space has been run"
    if unknown := int(size) - count_designs([trial for trial in view.complete if not trial.reason]):
        evidence += f", though {unknown:,} of them failed or left a limit unmeasured"
        return StoppingAdvice("No.", action, "Nothing new is left to try", evidence, is_certain=True)
    return StoppingAdvice("No.", action, "That is certain", evidence, is_certain=True)


def _if_failing(view: View) -> StoppingAdvice | None:
    latest = _latest(view, [trial for trial in view.trials if trial.state in ("complete", "failed")])
    failed = sum(trial.state == "failed" for trial in latest)
    if failed < MIN_LATEST_FAILURES or 2 * failed <= len(latest):
        return None
    claim, evidence = (
        "Failures hide whether there are better designs",
        f"{failed} of the last {len(latest)} trials failed",
    )
    return StoppingAdvice("Not while most runs fail.", Action.MEND_FAILURES, claim, evidence)


def _if_too_early(view: View) -> StoppingAdvice | None:
    results, needed = view.study.tally().results, MIN_RESULTS_PER_START_POINT * view.study.start_size
    if results < needed:
        evidence = f"the study has {counted(results, 'result')}, and it takes about {needed:,} to judge its progress"
    elif all(trial.source == "design" for trial in view.complete):
        evidence = f"all {counted(len(view.complete), 'result')} are of the initial design, which no model has guided"
    else:
        return None
    return StoppingAdvice("It is too early to say.", Action.RUN_MORE, "There may be better designs", evidence)


def _without_feasible(view: View, nearest: Trial) -> StoppingAdvice:
    if view.definition.reliability is not None:
        aim = "reaches the reliability"
    elif _seems_out_of_reach(view, nearest):
        evidence = f"{_name_latest(view)} came no nearer, and the models expect every design to break a limit"
        return StoppingAdvice("Probably not.", Action.RELAX, "There seems to be no such design", evidence)
    else:
        aim = "meets the limits"
    evidence = f"the search is still looking for a design that {aim}"
    return StoppingAdvice("Yes.", Action.RUN_MORE, "Nothing is known", evidence)


def _seems_out_of_reach(view: View, nearest: Trial) -> bool:
    """Whether an earlier trial was about as near to feasible as the `nearest`, and the models have no hope either."""
    broken = broken_limits(nearest)
    if not broken or any(math.isnan(nearest.margins[text]) for text in broken) or _if_too_early(view):
        return False
    first_latest = _latest(view, view.complete)[0].id
    floors = {text: (1 + NOTABLE_GAIN_SHARE) * min(margin, 0.0) for text, margin in nearest.margins.items()}
    earlier = (trial for trial in view.complete if trial.id < first_latest)
    if not any(all(trial.margins[text] >= floor for text, floor in floors.items()) for trial in earlier):
        return False
    chance = gains.best_chance_of_feasibility(view)
    return chance is not None and chance < MIN_CHANCE_OF_FEASIBILITY


def _of_calibration(view: View, calibration: Calibration) -> StoppingAdvice:
    assert view.best is not None
    if calibration.is_settled and (calibration.is_adequate or _of_best(view, view.best).action != Action.RUN_MORE):
        evidence = "where the parameters fit the measurements, the model of the simulation is accurate enough, "
        evidence += "so more runs would hardly change the intervals"
        return StoppingAdvice("No.", Action.STOP, "The fit has converged", evidence)
    evidence = "further runs may change the best fit and the intervals"
    return StoppingAdvice("Yes.", Action.RUN_MORE, "The fit has not converged", evidence)


def _best_before(view: View, number: int) -> float | None:
    """Return the best value before the trial with that id. Under noise, the model's estimates stand for the values."""
    study, sign, model = view.study, view.definition.signs[0], gains.objective_model(view)
    if model is not None and study.noisy:
        earlier = [view.trials[i] for i in view.modelled if i < number and study.eligible(view.trials[i])]
        return float(sign * np.min(sign * model.predict(study.codes(*earlier))[0])) if earlier else None
    earlier = record_holders(study, view.trials[:number], 0)
    return float(earlier[-1].value) if earlier else None


def _of_best(view: View, best: Trial) -> StoppingAdvice:
    last, name, unit = _name_latest(view), view.objectives[0], view.units[0]
    before, denoised = _best_before(view, _latest(view, view.complete)[0].id), view.once(gains.denoised_best)
    if before is None:
        return _run_more(f"only {last} found a design that can be used")
    if all(trial.value == best.value for trial in view.complete):
        evidence = f"all {counted(len(view.complete), 'result')} are the same, so check that the inputs have an effect"
        return StoppingAdvice("Only to explore.", Action.EXPLORE, "The search has nothing to go by", evidence)
    now, scale = denoised.mean if denoised else best.value, view.once(gains.objective_scale)
    gain = max(view.definition.signs[0] * (before - now), 0.0)
    if denoised:
        last = f"by the model's estimates, {last}"
    if gain > NOTABLE_GAIN_SHARE * scale:
        evidence = f"{last} improved {name} from {brief(before)} to {brief(now, unit)}"
        if gain <= NOTABLE_GAIN_SHARE * abs(now):
            evidence += f", which is {percent(gain / scale)} of the range of all results"
        return _run_more(evidence)
    evidence = f"{last} improved {name} by only {rough(gain, unit)}" if gain else f"{last} found nothing better"
    if (expected := gains.expected_gain(view)) is None:
        return _levelled_off(evidence)
    if expected > MIN_EXPECTED_GAIN_SHARE * scale:
        evidence += f", but the model estimates that a trial elsewhere could gain about {rough(expected, unit)}"
        return StoppingAdvice("Only to explore.", Action.EXPLORE, "The search has levelled off near here", evidence)
    hope = f"about {rough(expected, unit)}" if expected > NEGLIGIBLE_GAIN_SHARE * scale else "next to nothing"
    return _levelled_off(f"{evidence}, and the model estimates that one more would gain {hope}")


def _of_reliable(view: View, best: Trial) -> StoppingAdvice:
    """Most trials test a design and do not improve on it, so only the models can say what is left to gain.

    Those trials crowd around one design, so their range is no scale for a gain.
    """
    optimum = view.once(gains.models_optimum)
    if optimum is None:
        return _run_more("the models cannot yet say which reliable design is best")
    gain = view.definition.signs[0] * (best.value - optimum.value)
    if gain > NOTABLE_GAIN_SHARE * max(abs(best.value), view.once(gains.objective_scale)):
        return _run_more(f"the models expect a design that was not run to be better by {rough(gain, view.units[0])}")
    return _levelled_off(f"the models know no reliable design that is over {percent(NOTABLE_GAIN_SHARE)} better")


def _of_front(view: View) -> StoppingAdvice:
    first_latest, volumes = _latest(view, view.complete)[0].id, view.once(hypervolumes)
    before = max((v for i, v in zip(volumes.ids, volumes.values, strict=True) if i < first_latest), default=0.0)
    share = max(1 - before / (volumes.values[-1] or 1.0), 0.0)
    last, measure = _name_latest(view), "the hypervolume, a measure of the whole front"
    if share > NOTABLE_GAIN_SHARE:
        evidence = f"{last} gave {percent(share)} of {measure}"
        return StoppingAdvice("Probably.", Action.RUN_MORE, "The front is still moving", evidence)
    added = f"only {percent(share)}" if share else "nothing"
    return StoppingAdvice("Probably not.", Action.STOP, "The front has settled", f"{last} added {added} to {measure}")


def hypervolumes(view: View) -> Hypervolumes:
    """Measure the front as it grew. The reference point lies a little behind today's front."""
    signs, good = view.definition.signs, list(filter(view.study.eligible, view.complete))
    ids, values = np.array([trial.id for trial in good]), np.array([trial.value for trial in good]) * signs
    today = np.array([trial.value for trial in view.front]) * signs
    extent = np.where(np.ptp(today, axis=0) > 0, np.ptp(today, axis=0), np.ptp(values, axis=0))
    reference = today.max(axis=0) + REFERENCE_MARGIN * np.where(extent > 0, extent, 1.0)
    before_latest = max(_latest(view, view.complete)[0].id - 1, 0)
    marks = np.unique([*np.linspace(0, len(view.trials) - 1, CHECKPOINTS).astype(int), before_latest])
    within_reference = (values < reference).all(axis=1)
    front = np.empty((0, len(signs)))
    volumes: list[float] = []
    for previous, mark in zip([-1, *marks], marks, strict=False):
        if len(new := values[within_reference & (previous < ids) & (ids <= mark)]):
            front = np.vstack([front, new])
            front = front[non_dominated(front)]
        volumes.append(hypervolume(front, reference) if len(new) or not volumes else volumes[-1])
    return Hypervolumes(marks.tolist(), volumes, (reference * signs).tolist())
