"""Which trials the page shows, and how it classes them."""

from typing import NamedTuple

import numpy as np

from ckopt.common.arrays import Array
from ckopt.report.summary import objective_value
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most trials that the page holds, beyond the Pareto front.
MAX_ROWS = 5000
#: It holds fewer if they would take more than this many cells.
MAX_CELLS = 250_000
#: The most columns of results.
MAX_RESULTS = 40
#: A trial's id, standing and reason take about as much room as this many cells.
CELLS_FOR_LABELS = 8
#: A thinned page gives these shares of its room to the best trials, to those with no result, to a sample of all, and
#: to each objective's steps of progress.
ROOM_SHARES = {"best": 0.25, "without result": 0.1, "all": 0.5, "progress": 0.05}
#: Designs are clearly different if some input differs by this share of its range.
DIFFERENT_SHARE = 0.1
#: Designs are near copies if no input differs by this share of its range.
COPY_SHARE = 0.01
#: The table of trials begins with up to this many designs of each kind.
MAX_DISTINCT = 20


class DistinctDesigns(NamedTuple):
    clearly_different: list[Trial]
    not_copies: list[Trial]


def standing(study: Study, trial: Trial) -> str:
    """Return the word by which the plots and the table class a trial."""
    if trial.state != "complete":
        return trial.state
    if not trial.feasible:
        return "infeasible" if any(margin < 0 for margin in trial.margins.values()) else "partly measured"
    if study.eligible(trial):
        return "feasible" if study.judge.limits else "complete"  # With no limit, "feasible" would say nothing.
    if study.definition.reliability is not None:
        return "unreliable" if study.inside(trial) else "scattered"
    return "outside" if study.space.truthful(study.codes(trial))[0] else "coarse"


def differences(study: Study, trials: list[Trial]) -> Array:
    """For each trial and input, by what share of its range it differs from the first trial's."""
    U = study.space.encode(study.codes(*trials))
    return np.transpose([np.abs(U - U[0])[:, columns].max(axis=1, initial=0.0) for _, columns in study.space.layout])


def distinct(study: Study, trials: list[Trial], best: Trial) -> DistinctDesigns:
    """Return two lists of good trials, picked greedily from the best: those 10 % apart, and those 1 % apart."""
    sign = study.definition.signs[0]
    ranked = sorted((trial for trial in trials if trial.feasible), key=lambda trial: sign * trial.value)
    ranked = [best, *filter(study.eligible, ranked[:MAX_ROWS])]
    U = study.space.encode(study.codes(*ranked))
    return DistinctDesigns(*([ranked[row] for row in _apart(U, share)] for share in (DIFFERENT_SHARE, COPY_SHARE)))


def _apart(U: Array, share: float) -> list[int]:
    left, found = np.ones(len(U), dtype=bool), list[int]()
    while left.any() and len(found) < MAX_DISTINCT:
        found.append(row := int(left.argmax()))
        left &= np.abs(U - U[row]).max(axis=1) >= share
    return found


def record_holders(study: Study, trials: list[Trial], objective: int) -> list[Trial]:
    """Return each trial that was the best when it came."""
    sign, found, least = float(study.definition.signs[objective]), [], np.inf
    for trial in trials:
        if trial.state == "complete" and sign * objective_value(trial, objective) < least and study.eligible(trial):
            found.append(trial)
            least = sign * objective_value(trial, objective)
    return found


def every_nth(trials: list[Trial], count: float) -> list[Trial]:
    """Return about `count` trials at even steps back from the last, or all if they are no more than that."""
    return trials[:: -(int(len(trials) / (count + 1)) + 1)][::-1]


def thinned(study: Study, trials: list[Trial], wanted: list[Trial]) -> list[Trial]:
    """Return all trials; or if they are too many, a sample that includes `wanted`."""
    results = min(len(study.measured()) + len(study.judge.limits), MAX_RESULTS)
    room = min(MAX_ROWS, MAX_CELLS // (len(study.space.names) + results + CELLS_FOR_LABELS))
    if len(trials) <= room:
        return trials
    counts = {kind: int(share * room) for kind, share in ROOM_SHARES.items()}
    sign = float(study.definition.signs[0])
    good = sorted(filter(study.eligible, trials), key=lambda trial: sign * objective_value(trial, 0))
    kept = [*wanted, *good[: counts["best"]], *every_nth(trials, counts["all"])]
    kept += every_nth([trial for trial in trials if trial.state != "complete"], counts["without result"])
    for objective in range(len(study.definition.signs)):
        kept += every_nth(record_holders(study, trials, objective), counts["progress"])
    return [trials[number] for number in sorted({trial.id for trial in kept})]
