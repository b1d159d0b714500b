"""The sections of the page. Each answers one question, and a study gets only those that apply to it."""

from ckopt.report.sections import (
    active_limits,
    all_trials,
    alternatives,
    best,
    calibration,
    cases,
    front,
    given_inputs,
    learnt_errors,
    leave_one_out,
    options,
    progress,
    sensitivity,
    tolerances,
    whatif,
)

#: In the order in which they are shown.
SECTIONS = {
    "learnt_errors": learnt_errors.section,
    "calibration": calibration.section,
    "best": best.section,
    "front": front.section,
    "given_inputs": given_inputs.section,
    "options": options.section,
    "cases": cases.section,
    "tolerances": tolerances.section,
    "alternatives": alternatives.section,
    "progress": progress.section,
    "active_limits": active_limits.section,
    "sensitivity": sensitivity.section,
    "whatif": whatif.section,
    "all_trials": all_trials.section,
    "leave_one_out": leave_one_out.section,
}
