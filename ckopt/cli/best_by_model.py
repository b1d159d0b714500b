"""What ``ckopt best`` takes from the models: a calibration's intervals, and the optimum."""

from dataclasses import asdict
from typing import Any

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.calibration.fit import Interval
from ckopt.analysis.optimum import Optimum
from ckopt.cli.output import printable, show_fields, show_table
from ckopt.report.intervals import in_words
from ckopt.report.summary import brief, jsonable, unit_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def _intervals_and_findings(study: Study, best: Trial) -> tuple[dict[str, Interval] | None, list[str]]:
    """While there are too few results, there are no intervals, and the one finding says why."""
    try:
        calibration = Analysis(study).fit(best)
    except ValueError as error:
        return None, [f"There are no intervals yet: {error}."]
    return calibration.intervals, calibration.findings


def describe_fit(study: Study, best: Trial) -> dict[str, Any]:
    intervals, findings = _intervals_and_findings(study, best)
    if intervals is None:
        return {"intervals": None, "findings": findings}
    described = {
        name: {key: value for key, value in asdict(interval).items() if value is not None}
        for name, interval in intervals.items()
    }
    return {"intervals": jsonable(described), "findings": findings}


def show_fit(study: Study, best: Trial) -> None:
    intervals, findings = _intervals_and_findings(study, best)
    if intervals is not None:
        _show_intervals(study, best, intervals)
    print("", *map(printable, findings), sep="\n")


def _show_intervals(study: Study, best: Trial, intervals: dict[str, Interval]) -> None:
    rows, unit = [], study.definition.unit
    for name, interval in intervals.items():
        rows.append([name, brief(best.params[name], unit(name)), in_words(interval, unit(name))])
    print()
    show_table(["parameter", "best fit", "95 % interval"], rows)


def show_optimum(study: Study, guess: Optimum) -> None:
    objective = study.definition.objective_names()[0]
    rows = [(objective, f"{brief(guess.value, unit_of(study, objective))}  (predicted, with an sd of {guess.sd:.2g})")]
    idle = study.space.options.idle_names(study.space.codes(guess.params)[0])
    active = {name: value for name, value in guess.params.items() if name not in idle}
    show_fields(rows + [(name, brief(value, study.definition.unit(name))) for name, value in active.items()])
