"""From the outcomes of cases to the result of their trial, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ckopt.run.loop import Outcome, fields_of
from ckopt.simulation.cases.case import Case
from ckopt.space.formulas.cases import output_name, split_name
from ckopt.study.study import Study
from ckopt.study.telling.cases import OutputCases, case_reason, of_case, split_reason
from ckopt.study.telling.results import Fields
from ckopt.study.trial import Trial

#: By the name of the case. The outputs within have their plain names.
Outcomes = Mapping[str | None, Outcome]


def combined(outcomes: Outcomes, cases: OutputCases) -> Outcome:
    """A case that failed gives no outputs, and the trial fails only if all do. It is lost if any case is."""
    if None in outcomes:
        return outcomes[None]
    named = {str(case): outcome for case, outcome in outcomes.items()}
    if lost := [case for case, outcome in named.items() if outcome.lost is not None]:
        case = next((case for case in lost if named[case].unusable), lost[0])
        why = case_reason(case, str(named[case].lost))
        return Outcome(lost=why, unusable=why if named[case].unusable else None)
    params = next((outcome.params for outcome in named.values() if outcome.params), None)
    outputs, unread = _outputs_and_unread(outcomes, cases)
    if all(outcome.failure is not None for outcome in named.values()):
        case, outcome = next(iter(named.items()))
        opening = "every case failed, such as " if len(named) > 1 else ""
        return Outcome(params=params, failure=opening + case_reason(case, str(outcome.failure)))
    return Outcome(outputs=outputs, params=params, unread=unread)


def _outputs_and_unread(outcomes: Outcomes, cases: OutputCases) -> tuple[dict[str, Any], dict[str, str]]:
    outputs: dict[str, Any] = {}
    unread: dict[str, str] = {}
    for case, outcome in ((str(case), outcome) for case, outcome in outcomes.items()):
        if outcome.failure is None:
            outputs |= {output_name(name, case): value for name, value in (outcome.outputs or {}).items()}
            reasons = outcome.unread or {}
        else:
            reasons = {name: outcome.failure for name, its_cases in cases.items() if case in its_cases}
        unread |= {output_name(name, case): case_reason(case, why) for name, why in reasons.items()}
    return outputs, unread


def recorded(study: Study, trial: Trial, case: Case) -> Outcome | None:
    """What a finished trial has on record of one case. None if that was not run."""
    has_result = study.has_result(trial)
    if case.name is None:
        return Outcome(
            outputs=dict(trial.outputs), unread=study.unread(trial), failure=None if has_result else trial.reason
        )
    if not has_result:
        return Outcome(outputs={}, unread={}, failure=trial.reason)
    outputs = of_case(trial.outputs, case.name)
    unread = {name: split_reason(why)[1] for name, why in of_case(study.unread(trial), case.name).items()}
    if not (outputs or unread):
        return None
    return Outcome(outputs=outputs, unread=unread, failure=None if outputs else next(iter(unread.values())))


def amended(study: Study, trial: Trial, fresh: Outcomes) -> Fields:
    """What to record of a finished trial of which some cases have a new outcome. The other cases stay as they are."""
    cases = study.definition.output_cases

    def is_fresh(name: str) -> bool:
        parts = split_name(name)
        return parts is not None and parts.case in fresh

    def others(named: Mapping[str, Any]) -> dict[str, Any]:
        """The entries of the cases that were not run again."""
        return {name: value for name, value in named.items() if not is_fresh(name)}

    kept = others(trial.outputs) if study.has_result(trial) else {}
    outcome = combined(fresh, cases)
    if kept:
        outputs, unread = _outputs_and_unread(fresh, cases)
        outcome = replace(outcome, outputs=outputs, unread=unread, failure=None)
    fields = fields_of(study, outcome, trial.params)
    if "reason" in fields:
        if kept:  # the new outputs cannot be taken, and that must not cost the others
            raise ValueError(f"trial {trial.id}: {fields['reason']}")
        return fields
    fields["outputs"] = kept | fields["outputs"]
    if unread := others(study.unread(trial)) | fields.get("unread", {}):
        fields["unread"] = unread
    return fields if trial.noise_sd is None else fields | {"noise_sd": trial.noise_sd}


def failed_cases(study: Study, trial: Trial) -> list[str]:
    """Of a trial whose result stands, the cases that ran and gave nothing."""
    cases = Case.all_of(study.definition) if study.unread(trial) else []
    return [case.name for case in cases if case.name and (found := recorded(study, trial, case)) and found.failure]
