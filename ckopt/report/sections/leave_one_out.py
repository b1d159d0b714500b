"""How well the models predict results that they have not seen, and the clusters behind `predict`."""

from contextlib import suppress
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.common.arrays import Array
from ckopt.report.formatting import SDS_95, brief
from ckopt.report.quantities import MAX_OUTPUTS, Quantity
from ckopt.report.view import Section, View
from ckopt.study.study import Study

#: Fewer results than this say nothing of how good a model is.
MIN_RESULTS = 4
#: The most points of a leave-one-out plot.
MAX_POINTS = 500
#: A model is good if it explains more than this share of the variance.
GOOD_R_SQUARED = 0.9
#: It is poor if it explains no more than this.
POOR_R_SQUARED = 0.5
#: Its 95 % intervals are too narrow if they hold less than this share of the results.
MIN_COVERAGE = 0.85
#: The most clusters that are described.
MAX_CLUSTERS = 30
#: Beyond this many results the clusters are left out, since fitting them would take most of the page's time.
MAX_RESULTS_CLUSTERED = 20_000
ADVICE = {
    "rough": " Over the whole space, trust its trends and not its numbers.",
    "poor": " Do not rely on it away from the results.",
}


def section(view: View) -> Section | None:
    checks = [check for quantity in _checked(view) if (check := _check(view, quantity))] if view.modelled else []
    if not checks:
        return None
    clusters, labels = _clusters(view)
    values = {"checks": checks, "clusters": clusters, "calibrates": view.definition.calibrates}
    return Section("Can the model be trusted?", values, {"checks": checks, "clusters": labels})


def _checked(view: View) -> list[Quantity]:
    if not view.definition.learning:  # The margin of a bound on an output would repeat that output's plot.
        names = {quantity.name for quantity in view.quantities}
        return [quantity for quantity in view.quantities if quantity.bounded not in names]
    learnt = []  # These are the learnt models themselves, and not the simpler ones that the page carries.
    for name, unit, text in zip(
        view.objectives[:MAX_OUTPUTS], view.units, view.definition.objective_texts, strict=False
    ):
        with suppress(ValueError):  # Nothing has been measured of it.
            learnt.append(Quantity(name, "output", unit, Analysis(view.study).forecast(text)))
    return learnt


def _check(view: View, quantity: Quantity) -> dict[str, Any] | None:
    """Compare each result with its prediction from the others, in numbers and in words."""
    model = quantity.model
    if model is None or len(model.ids) < MIN_RESULTS or (left_out := model.left_out()) is None:
        return None
    (mean, sd), truth = left_out, model.modelled
    variance = float(np.mean((truth - truth.mean(axis=0)) ** 2))
    if variance <= 1e-24 * np.mean(truth**2):
        return None
    r_squared = 1 - float(np.mean((truth - mean) ** 2)) / variance
    coverage = float(np.mean(np.abs(truth - mean) <= SDS_95 * sd))
    # A study that learns is rated by its estimated errors, and a calibration only where its parameters fit.
    worth = None if view.definition.learning or view.definition.calibrates else _worth(r_squared, coverage)
    words = f"It explains {100 * max(r_squared, 0):.1f} % of the variance, and the 95 % intervals of its predictions "
    words += f"hold {100 * coverage:.0f} % of the results"
    if worth and coverage < MIN_COVERAGE:
        words += ", so they are too narrow"
    sampled_rows = np.sort(np.random.default_rng(0).permutation(truth.size)[:MAX_POINTS])
    is_limit = quantity.role == "limit"
    sign = -1.0 if is_limit else 1.0
    return {
        "name": f"margin of {quantity.name}" if is_limit else quantity.name,
        "unit": quantity.unit,
        "worth": worth,
        "words": f"{words}.{ADVICE.get(worth or '', '')}",
        "id": np.repeat(model.ids, truth[0].size)[sampled_rows],
        "observed": sign * truth.ravel()[sampled_rows],
        "mean": sign * mean.ravel()[sampled_rows],
        "sd": sd.ravel()[sampled_rows],
    }


def _worth(r_squared: float, coverage: float) -> str:
    if r_squared <= POOR_R_SQUARED:
        return "poor"
    if r_squared <= GOOD_R_SQUARED:
        return "rough"
    return "good" if coverage >= MIN_COVERAGE else "overconfident"


def _clusters(view: View) -> tuple[list[dict[str, Any]], list[int | None]]:
    """If the model behind `predict` has several, return a summary of each, and the one that each kept trial lies in."""
    study = view.study
    if study.tally().results > MAX_RESULTS_CLUSTERED:
        return [], []
    try:
        model = Analysis(study).forecast(next((goal.text for goal in study.judge.objectives if goal.outputs), 0))
    except (ValueError, IndexError):
        return [], []
    codes = model.rows.codes
    labels = model.clusters(codes)
    numbers, counts = np.unique(labels, return_counts=True)
    if len(numbers) == 1:
        return [], []
    found = []
    for place, row in enumerate(np.argsort(-counts, kind="stable")):
        where = _where(study, codes[labels == numbers[row]], codes) if place < MAX_CLUSTERS else ""
        found.append({"label": int(numbers[row]), "count": int(counts[row]), "where": where})
    placed = dict(zip(model.ids.tolist(), labels.tolist(), strict=True))
    return found, [placed.get(trial.id) for trial in view.kept]


def _where(study: Study, own: Array, everyone: Array) -> str:
    """The ranges of the three inputs in which a cluster is narrowest."""
    free = [j for j, (p, _) in enumerate(study.space.layout) if p._width and p.when is None]
    widths, places = np.ptp(own[:, free], axis=0) / (np.ptp(everyone[:, free], axis=0) + 1e-300), []
    for j in np.array(free, dtype=int)[np.argsort(widths, kind="stable")[:3]]:
        name, p = study.space.names[j], study.space.layout[j][0]
        if hasattr(p, "choices"):
            choices = [str(p._value(code)) for code in np.unique(own[:, j])[:5] if code >= 0]
            places.append(f"{name} {' or '.join(choices)}")
        else:
            places.append(f"{name} {brief(float(own[:, j].min()))} to {brief(float(own[:, j].max()), p.unit)}")
    return "; ".join(places)
