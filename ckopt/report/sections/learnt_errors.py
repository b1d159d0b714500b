"""How accurate the models of a study that learns are."""

import math
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.report.failure_table import failure_rows
from ckopt.report.formatting import percent
from ckopt.report.view import Section, View

#: An error up to this share of the output's standard deviation is called good.
MAX_GOOD_ERROR = 0.1
#: One up to this share is called rough, and a greater one poor.
MAX_ROUGH_ERROR = 0.4


def section(view: View) -> Section | None:
    if not view.definition.learning:
        return None
    return Section("How accurate is the model?", {"rows": view.once(errors), "failures": failure_rows(view)})


def errors(view: View) -> list[dict[str, Any]]:
    """Return a row for each learnt output. Its error is None if there are too few results to tell."""
    rows, analysis = [], Analysis(view.study)
    for (name, error), text in zip(analysis.errors().items(), view.definition.objective_texts, strict=True):
        row: dict[str, Any] = {"name": name, "error": None}
        if math.isfinite(error):
            model = analysis.forecast(text)
            clusters = len(np.unique(model.clusters(model.rows.codes)))
            row |= {"error": percent(error), "worth": _worth(error), "results": len(model.ids), "clusters": clusters}
        rows.append(row)
    return rows


def _worth(error: float) -> str:
    if error <= MAX_GOOD_ERROR:
        return "good"
    return "rough" if error <= MAX_ROUGH_ERROR else "poor"
