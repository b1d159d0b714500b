"""What ``ckopt best`` takes from the models: a calibration's intervals, and the optimum."""

from dataclasses import asdict
from typing import Any

from ckopt.analysis.optimum import Optimum
from ckopt.cli.output import printable, show_fields, show_table
from ckopt.report.formatting import brief
from ckopt.report.intervals import calibration_at, interval_rows
from ckopt.report.summary import jsonable, unit_of, without_idle
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def describe_fit(study: Study, best: Trial) -> dict[str, Any]:
    calibration, findings = calibration_at(study, best)
    if calibration is None:
        return {"intervals": None, "findings": findings}
    described = {
        name: {key: value for key, value in asdict(interval).items() if value is not None}
        for name, interval in calibration.intervals.items()
    }
    return {"intervals": jsonable(described), "findings": findings}


def show_fit(study: Study, best: Trial) -> None:
    calibration, findings = calibration_at(study, best)
    if calibration is not None:
        print()
        show_table(["parameter", "best fit", "95 % interval"], interval_rows(study, best, calibration))
    print("", *map(printable, findings), sep="\n")


def show_optimum(study: Study, guess: Optimum) -> None:
    objective = study.definition.objective_names()[0]
    rows = [(objective, f"{brief(guess.value, unit_of(study, objective))}  (predicted, with an sd of {guess.sd:.2g})")]
    active = without_idle(study, guess.params)
    show_fields(rows + [(name, brief(value, study.definition.unit(name))) for name, value in active.items()])
