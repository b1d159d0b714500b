"""The three sentences with which the page opens: what was found, how sure that is, and what to do next."""

from typing import NamedTuple

import numpy as np

from ckopt.analysis.calibration.fit import Calibration
from ckopt.analysis.reliability.chances import shown
from ckopt.report import summary
from ckopt.report.intervals import in_words
from ckopt.report.sections import accuracy, alternatives, best, cases, conditions, held, sensitivity, tolerances
from ckopt.report.summary import brief, counted, listed, rough, unit_of
from ckopt.report.verdict import verdict
from ckopt.report.view import View
from ckopt.study.reliability.wanted import ALL
from ckopt.study.trial import Trial

RUN_MORE = "Raise the budget and run more trials"
#: In a study that asks for no reliability, the page warns if parts hold with less than this chance.
FRAGILE = 0.99


class Opening(NamedTuple):
    found: str
    sure: str
    next: str


def opening(view: View) -> Opening:
    if view.centre is None:
        sentences = _no_result(view)
    elif view.definition.learning:
        sentences = _learnt(view)
    elif not view.front:
        sentences = _none_feasible(view, view.centre)
    elif view.best is None:
        sentences = _front(view)
    elif view.definition.calibrates and isinstance(view.fit, Calibration):
        sentences = _calibration(view, view.best, view.fit)
    else:
        sentences = Opening(_found(view, view.best), _sure(view), _next(view))
    return Opening(*(f"{sentence.rstrip('.')}." for sentence in sentences))


def _no_result(view: View) -> Opening:
    failed, sure = sum(trial.state == "failed" for trial in view.trials), "Nothing can be said without results"
    if failed:
        found = f"There is no result yet, and {counted(failed, 'trial')} failed"
        return Opening(found, sure, "Read the reasons below, and mend the simulation before you run more")
    advice = "Wait for the trials that are running" if view.study.pending() else "Run the study"
    return Opening("There is no result yet", sure, advice)


def _none_feasible(view: View, nearest: Trial) -> Opening:
    results = counted(view.study.tally().results, "result")
    sure = f"With {results}, that does not show that there is no such design"
    if view.definition.reliability is not None:
        found = "No design that has been run is known to reach the reliability"
        return Opening(found, sure, f"{RUN_MORE}; if that does not help, widen the bounds or reduce the scatter")
    if not (broken := summary.broken_limits(nearest)):
        found = "No result counts yet, since each is from a coarse level or lies outside the space as it is now"
        return Opening(found, "Such results guide the search, but cannot be the best", RUN_MORE)
    if unmeasured := [name for name in view.study.judge.needed if name not in view.study.measured()]:
        found = f"No trial is feasible yet, since no result has the output {listed(unmeasured)}"
        return Opening(
            found, "A limit cannot be judged without its outputs", "Check the name, or have the runs give it"
        )
    found = f"No trial meets every limit yet; trial {nearest.id} comes nearest, and fails {listed(broken)}"
    return Opening(found, sure, f"{RUN_MORE}; if that does not help, relax {broken[0]} or widen the bounds")


def _found(view: View, trial: Trial) -> str:
    study, params = view.study, summary.active_params(view.study, trial)
    kind = "best design" if view.definition.reliability is None else "best reliable design"
    options = [f"{name} = {brief(params[name])}" for name in study.space.options.switches if name in params]
    facts = listed([f"{view.objectives[0]} {brief(trial.value, view.units[0])}", *options])
    sentence = f"The {kind} is trial {trial.id}, with {facts}"
    if trial.margins and view.definition.reliability is None:
        sentence += ", and it meets " + {1: "the limit", 2: "both limits"}.get(len(trial.margins), "every limit")
        if (by_case := view.once(cases.section)) and by_case.shown["deciding"]:
            worst = listed(list(dict.fromkeys(case for _, case, _ in by_case.shown["deciding"])))
            sentence += f" in every load case, most narrowly in {worst}"
    if words := summary.against_start(study, trial):
        sentence += "; it is the starting design" if view.start is trial else f"; the starting design has {words}"
    return sentence


def _sure(view: View) -> str:
    if view.definition.reliability is not None and (chances := view.once(tolerances.chances)):
        low, high = shown(chances.low[ALL]), shown(chances.high[ALL])
        chance = low if low == high else f"{low} to {high}"
        return f"Allowing for the models' doubt, a part that is made to it meets every limit with a chance of {chance}"
    if view.study.noisy:
        sentence = "The results are noisy, so a model picked this trial, and its own value may be lucky"
        if guess := view.once(best.optimum):
            sentence += f"; the model expects {brief(guess.value)} ± {rough(1.96 * guess.sd, view.units[0])} at best"
        return sentence
    if view.once(conditions.section):
        return "Some inputs were given and not chosen, so this trial may only have had the luckiest conditions"
    return view.once(verdict).sureness


def _next(view: View) -> str:
    chances = view.once(tolerances.chances)
    if chances and view.definition.reliability is None and chances[ALL] < FRAGILE:
        share = "many parts may" if ALL in chances.unsure else f"{tolerances.odds(1 - chances[ALL])} parts will"
        return f"Give the study a reliability and run it again, since with their scatter {share} break a limit"
    if view.once(conditions.section):
        return "Look up the best setting for your own conditions below"
    if view.once(verdict).run_more:
        return RUN_MORE
    if view.study.noisy:
        return "Run this design a few more times to confirm its value"
    advice = "You can stop and use this design"
    if (costs := view.once(held.section)) and costs.shown["designs"] and not costs.shown["designs"][0]["rough"]:
        each, unit, (low, gain, _) = costs.shown["designs"][0]["rows"][0]
        if low > 0:
            what = f"widen the {each.side} bound of {each.name}" if each.side else f"relax {each.name}"
            effect = f"improve {view.objectives[0]} by about {rough(gain, view.units[0])}"
            return f"{advice}; to do better, {what} by {rough(each.step, unit)}, which would {effect}"
    if others := view.once(alternatives.section):
        count = len(others.shown["ids"]) - 1
        return f"{advice}, or weigh it against the {'alternative' if count == 1 else f'{count} alternatives'} below"
    return advice


def _front(view: View) -> Opening:
    assert view.landmarks is not None
    values, outlook = np.array([trial.value for trial in view.front]), view.once(verdict)
    sure = outlook.sureness
    if view.study.noisy:
        sure = "The results are noisy, so a model picked these trials, and their own values may be lucky"
    if len(view.front) == 1:
        facts = [f"{n} {brief(float(v), u)}" for n, v, u in zip(view.objectives, values[0], view.units, strict=True)]
        found = f"Trial {view.front[0].id} is the best in every objective, with {listed(facts)}"
        return Opening(found, sure, RUN_MORE if outlook.run_more else "You can stop and use this design")
    spans = [
        f"{name} from {brief(float(column.min()))} to {brief(float(column.max()), unit)}"
        for name, unit, column in zip(view.objectives, view.units, values.T, strict=True)
    ]
    found = f"No design is best in everything: {len(view.front):,} are on the Pareto front, with {listed(spans)}"
    start = f"starting at its {view.landmarks.compromise_name}, trial {view.landmarks.compromise.id}"
    if outlook.run_more:
        return Opening(found, sure, f"{RUN_MORE} to fill in the front, and then choose from it, {start}")
    return Opening(found, sure, f"You can stop and choose a design from the front, {start}")


def _calibration(view: View, trial: Trial, fit: Calibration) -> Opening:
    units = {name: unit_of(view.study, name) for name in fit.intervals}
    values = listed([f"{name} = {brief(trial.params[name], unit)}" for name, unit in units.items()])
    ranges = listed([f"{in_words(fit.intervals[name], unit)} for {name}" for name, unit in units.items()])
    found, sure = (
        f"The best fit to the measurements is trial {trial.id}, with {values}",
        f"The 95 % intervals are {ranges}",
    )
    if view.once(verdict).run_more:
        return Opening(found, f"{sure}, but further runs may change them", RUN_MORE)
    if not fit.is_adequate:
        sure += ", but they are too narrow, since errors of measurement do not explain the misfit"
        return Opening(found, sure, "Look at the misfits below for what the simulation misses, and check the sd")
    if not fit.is_determined:
        advice = "You can stop running, but read below what the measurements leave open"
        return Opening(found, sure, advice)
    return Opening(found, sure, "You can stop and use these values with their intervals")


def _learnt(view: View) -> Opening:
    part = view.once(accuracy.section)
    assert part is not None
    rows, results = part.shown["rows"], counted(view.study.tally().results, "result")
    found = f"The study has learnt {listed(view.objectives)} from {results}"
    ranked = [each for each in view.once(sensitivity.sensitivities) if each.get("rows") and not each["unsure"]]
    if ranked:
        found += "; the input that matters most is " + listed([f"{e['rows'][0][0]} for {e['name']}" for e in ranked])
    if any(row["error"] is None for row in rows):
        return Opening(found, "There are too few results to tell how accurate that is", RUN_MORE)
    errors = listed([f"{row['error']} for {row['name']}" for row in rows])
    sure = f"As a share of each output's standard deviation, the estimated error is {errors}"
    if weak := [row["name"] for row in rows if row["worth"] != "good"]:
        return Opening(found, sure, f"{RUN_MORE} before you rely on the predictions of {listed(weak)}")
    return Opening(found, sure, "If that is accurate enough, use the predictions in place of the simulation")
