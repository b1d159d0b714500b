"""One trial as rows of labels and texts, for the command line and for notebooks."""

from ckopt.report.active import LimitSizes, active_bounds
from ckopt.report.derived import Derived
from ckopt.report.formatting import brief
from ckopt.report.repeats import repeated_runs
from ckopt.report.summary import active_params, against_start, results_of, unit_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def headline(study: Study, trial: Trial) -> list[tuple[str, str]]:
    """Return a trial's results, its design, its margins, and what other runs of that design gave."""
    bounds, active = active_bounds(study, trial), LimitSizes(study).active(trial)
    rows = [("trial", str(trial.id))]
    for name, value in (results_of(study, trial) | Derived(study)(trial)).items():
        rows.append((name, brief(value, unit_of(study, name))))
    for name, value in active_params(study, trial).items():
        note = f"  (at its {bounds[name]} bound)" if name in bounds else ""
        rows.append((name, brief(value, study.definition.unit(name)) + note))
    for text, margin in trial.margins.items():
        note = "  (active)" if text in active else ""
        rows.append((text, f"margin {brief(margin, unit_of(study, text))}{note}"))
    if runs := repeated_runs(study, trial):
        rows += runs.rows(study)
    if words := against_start(study, trial):
        rows.append(("start", words))
    return rows
