"""A calibration's intervals, for the page and the commands."""

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.calibration.fit import Calibration, Interval
from ckopt.report.formatting import brief, from_to
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def calibration_at(study: Study, best: Trial) -> tuple[Calibration | None, list[str]]:
    """Return the calibration and its findings; or None, and a sentence on why there is none yet."""
    try:
        calibration = Analysis(study).fit(best)
    except ValueError as error:
        return None, [f"There are no intervals yet: {error}."]
    return calibration, calibration.findings


def describe_interval(interval: Interval, unit: str | None) -> str:
    if interval.shares is not None:
        return ", ".join(f"{choice} ({share:.0%})" for choice, share in interval.shares.items())
    if isinstance(interval.low, float):
        return from_to(interval.low, interval.high, unit)
    return f"{brief(interval.low)} to {brief(interval.high, unit)}"


def interval_rows(study: Study, best: Trial, calibration: Calibration) -> list[list[str]]:
    """Return the name, the best value and the interval of each parameter."""
    rows = []
    for name, interval in calibration.intervals.items():
        unit = study.definition.unit(name)
        rows.append([name, brief(best.params[name], unit), describe_interval(interval, unit)])
    return rows
