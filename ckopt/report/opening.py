"""The three sentences with which the page opens: what was found, how sure that is, and what to do next."""

from typing import NamedTuple

import numpy as np

from ckopt.analysis.calibration.fit import Calibration
from ckopt.analysis.reliability.chances import shown as format_chance
from ckopt.report import gains, summary
from ckopt.report.active import active_bounds
from ckopt.report.formatting import SDS_95, brief, counted, from_to, listed, percent, rough, without_rounding_error
from ckopt.report.intervals import describe_interval
from ckopt.report.repeats import repeated_runs
from ckopt.report.sections import active_limits, alternatives, best, cases, given_inputs, learnt_errors, sensitivity
from ckopt.report.sections.tolerances import chances, odds
from ckopt.report.stopping_advice import Action, stopping_advice
from ckopt.report.summary import unit_of
from ckopt.report.view import View
from ckopt.study.reliability.wanted import ALL
from ckopt.study.trial import Trial

RUN_MORE = "Run more trials"
MEND_FAILURES = "Read below why the trials failed, and mend that before you run more"
#: In a study that asks for no reliability, the page warns if parts hold with less than this chance.
WARN_BELOW_CHANCE = 0.99
#: The opening mentions failed trials if they are at least this share of all.
NOTABLE_FAILED_SHARE = 0.1


class Opening(NamedTuple):
    found: str
    sure: str
    next: str


def opening(view: View) -> Opening:
    if view.featured_trial is None:
        sentences = _no_result(view)
    elif view.definition.learning:
        sentences = _learnt(view)
    else:
        sentences = _allowing_for_failures(view, _by_kind_of_study(view, view.featured_trial))
    return Opening(*(f"{sentence.rstrip('.')}." for sentence in sentences))


def _by_kind_of_study(view: View, featured: Trial) -> Opening:
    if not view.front:
        return _none_feasible(view, featured)
    if view.best is None:
        return _front(view)
    if view.definition.calibrates and view.calibration:
        return _calibration(view, view.best, view.calibration)
    return Opening(_found(view, view.best), _sure(view), _next(view))


def _allowing_for_failures(view: View, sentences: Opening) -> Opening:
    if view.once(stopping_advice).action is Action.MEND_FAILURES:
        return Opening(sentences.found, _sureness(view), MEND_FAILURES)
    failed = sum(trial.state == "failed" for trial in view.trials)
    found = f"{sentences.found}; {failed:,} of the {len(view.trials):,} trials failed"
    if beside := view.once(active_limits.failure_in_the_way):
        nearness = f"only {percent(beside.distance)} of an input's range from the best design"
        return sentences._replace(found=f"{found}, and trial {beside.id} did so {nearness}")
    return sentences._replace(found=found) if failed >= NOTABLE_FAILED_SHARE * len(view.trials) else sentences


def _sureness(view: View) -> str:
    advice = view.once(stopping_advice)
    sentence = f"{advice.claim}: {advice.evidence}"
    if advice.action is Action.STOP and not advice.is_certain:
        return f"{sentence}; better designs may still lie where few trials were run"
    return sentence


def _no_result(view: View) -> Opening:
    failed, sure = sum(trial.state == "failed" for trial in view.trials), "Nothing can be said without results"
    if failed:
        return Opening(f"There is no result yet, and {counted(failed, 'trial')} failed", sure, MEND_FAILURES)
    advice = "Wait for the trials that are running" if view.study.pending() else "Run the study"
    return Opening("There is no result yet", sure, advice)


def _none_feasible(view: View, nearest: Trial) -> Opening:
    study = view.study
    sure = f"With {counted(study.tally().results, 'result')}, that does not show that there is no such design"
    if view.definition.reliability is not None:
        found = "No design that has been run is known to reach the reliability"
        return Opening(found, sure, f"{RUN_MORE}; if that does not help, widen the bounds or reduce the scatter")
    if not (broken := summary.broken_limits(nearest)):
        found = "No result counts yet, since each is from a coarse level or lies outside the space as it is now"
        return Opening(found, "Such results guide the search, but cannot be the best", RUN_MORE)
    if unmeasured := [name for name in study.judge.needed if name not in study.measured()]:
        found = f"No trial is feasible yet, since no result has the output {listed(unmeasured)}"
        sure = "A limit cannot be judged without its outputs"
        return Opening(found, sure, "Check the name, or have the runs give it")
    excesses = {text: -nearest.margins[text] for text in broken if nearest.margins[text] < 0}
    misses = [f"{text} by {brief(excess, unit_of(study, text))}" for text, excess in excesses.items()]
    faults = [f"breaks {listed(misses)}"] if misses else []
    if without_value := [text for text in broken if text not in excesses]:
        faults.append(f"has no value for {listed(without_value)}")
    found = f"No trial meets every limit yet; trial {nearest.id} comes nearest, and {' and '.join(faults)}"
    if view.once(stopping_advice).action is not Action.RELAX:
        return Opening(found, sure, f"{RUN_MORE}; if that does not help, relax {broken[0]} or widen the bounds")
    if bounds := [f"the {end} bound of {name}" for name, end in active_bounds(study, nearest).items()]:
        return Opening(found, _sureness(view), f"Widen {listed(bounds)}, or relax {listed(broken)}")
    return Opening(found, _sureness(view), f"Relax {listed(broken)}, or change the space")


def _found(view: View, trial: Trial) -> str:
    study, params = view.study, summary.active_params(view.study, trial)
    kind = "best design" if view.definition.reliability is None else "best reliable design"
    options = [f"{name} = {brief(params[name])}" for name in study.space.options.switches if name in params]
    facts = listed([f"{view.objectives[0]} {brief(trial.value, view.units[0])}", *options])
    sentence = f"The {kind} is trial {trial.id}, with {facts}"
    if trial.margins and view.definition.reliability is None:
        sentence += _about_limits(view, trial)
    if words := summary.against_start(study, trial):
        sentence += "; it is the starting design" if view.start is trial else f"; the starting design has {words}"
    return sentence


def _about_limits(view: View, trial: Trial) -> str:
    limits = {1: "the limit", 2: "both limits"}.get(len(trial.margins), "every limit")
    if runs := repeated_runs(view.study, trial):
        for text in filter(runs.times_broken, trial.margins):
            count = f"{runs.times_broken(text)} of the {len(runs.margins(text))} runs of this design"
            return f"; it met {limits} in that trial, but {count} broke {text}"
    if doubtful := view.once(best.limits_in_doubt):
        return f"; it met {limits} in that trial, but another run of it may break {listed(doubtful)}"
    if deciding := cases.deciding_cases(view):
        return f", and it meets {limits} in every load case, most narrowly in {listed(deciding)}"
    return f", and it meets {limits}"


def _sure(view: View) -> str:
    if view.definition.reliability is not None and (found := view.once(chances)):
        low, high = format_chance(found.low[ALL]), format_chance(found.high[ALL])
        chance = low if low == high else f"{low} to {high}"
        return f"By the models, a part that is made to it meets every limit with a chance of {chance}"
    if denoised := view.once(gains.denoised_best):
        mean, reach, unit = denoised.mean, SDS_95 * denoised.sd, view.units[0]
        return (
            f"The results are noisy, so a model picked this design; it estimates its true {view.objectives[0]} at "
            f"{brief(mean, unit)}, with a 95 % interval of {from_to(mean - reach, mean + reach, unit)}"
        )
    if view.study.noisy:
        return "The results are noisy, so another run of this design would give other values"
    if view.once(given_inputs.section):
        return "Some inputs were given and not chosen, so this trial may only have had the luckiest conditions"
    return _sureness(view)


def _next(view: View) -> str:
    found, action = view.once(chances), view.once(stopping_advice).action
    if found and view.definition.reliability is None and found[ALL] < WARN_BELOW_CHANCE:
        share = "many parts may" if ALL in found.unsure else f"{odds(1 - found[ALL])} parts will"
        return f"Give the study a reliability and run it again, since with their scatter {share} break a limit"
    if view.once(given_inputs.section):
        return "Look up the best setting for your own conditions below"
    if action is Action.RUN_MORE:
        return RUN_MORE
    if view.once(best.better_by_model):
        return "Run the design that the model expects to be better, which is given below"
    if view.study.noisy:
        return "Run this design a few more times to confirm its results"
    if action is Action.EXPLORE:
        return "You can use this design, or run more trials to look for a better one elsewhere"
    return "You can stop and use this design" + _how_to_do_better(view)


def _how_to_do_better(view: View) -> str:
    if view.once(active_limits.failure_in_the_way):
        return ", but it lies at the edge of where runs fail; to do better, find out why they do"
    if each := active_limits.best_relaxation(view):
        what = f"widen the {each.bound_end} bound of {each.name}" if each.bound_end else f"relax {each.name}"
        step, gain = rough(each.step, unit_of(view.study, each.name)), rough(each.gain[1], view.units[0])
        return f"; to do better, {what} by {step}, which should improve {view.objectives[0]} by about {gain}"
    if count := len(alternatives.good_alternatives(view)):
        others = "the alternative below that is" if count == 1 else f"the {count} alternatives below that are"
        return f", or weigh it against {others} nearly as good"
    return ""


def _front(view: View) -> Opening:
    assert view.landmarks is not None
    run_more, sure = view.once(stopping_advice).action is Action.RUN_MORE, _sureness(view)
    if view.study.noisy:
        sure = "The results are noisy, so a model picked these trials, and another run of one would give other values"
    columns = zip(view.objectives, view.units, np.array([trial.value for trial in view.front]).T.tolist(), strict=True)
    if len(view.front) == 1:
        facts = [f"{name} {brief(values[0], unit)}" for name, unit, values in columns]
        found = f"Trial {view.front[0].id} is the best in every objective, with {listed(facts)}"
        return Opening(found, sure, RUN_MORE if run_more else "You can stop and use this design")
    spans = []
    for name, unit, values in columns:
        low, high = (without_rounding_error(end, max(values) - min(values)) for end in (min(values), max(values)))
        spans.append(f"{name} from {brief(low)} to {brief(high, unit)}")
    found = f"No design is best in everything: {len(view.front):,} are on the Pareto front, with {listed(spans)}"
    start = f"starting at its {view.landmarks.compromise_name}, trial {view.landmarks.compromise.id}"
    if run_more:
        return Opening(found, sure, f"{RUN_MORE} to fill in the front, and then choose from it, {start}")
    return Opening(found, sure, f"You can stop and choose a design from the front, {start}")


def _calibration(view: View, trial: Trial, calibration: Calibration) -> Opening:
    units = {name: unit_of(view.study, name) for name in calibration.intervals}
    values = listed([f"{name} = {brief(trial.params[name], unit)}" for name, unit in units.items()])
    found = f"The best fit to the measurements is trial {trial.id}, with {values}"
    ranges = [f"{describe_interval(calibration.intervals[name], unit)} for {name}" for name, unit in units.items()]
    sure = f"The 95 % interval is {ranges[0]}" if len(ranges) == 1 else f"The 95 % intervals are {listed(ranges)}"
    if view.once(stopping_advice).action is not Action.STOP:
        return Opening(found, f"{sure}, but further runs may change that", RUN_MORE)
    if not calibration.is_adequate:
        sure += ", but that is too narrow, since errors of measurement do not explain the misfit"
        return Opening(found, sure, "Look at the misfits below for what the simulation misses, and check the sd")
    if calibration.open_questions:
        advice = "You can stop running, but do not rely on each value by itself before you have read the findings below"
        return Opening(found, f"{calibration.open_questions[0]} {sure}", advice)
    return Opening(found, sure, "You can stop and use these values with their intervals")


def _learnt(view: View) -> Opening:
    rows, results = view.once(learnt_errors.errors), counted(view.study.tally().results, "result")
    models = "a model" if len(view.objectives) == 1 else "models"
    found = f"The study has fitted {models} of {listed(view.objectives)} to {results}"
    top_inputs = sensitivity.top_inputs(view)
    if clear := [f"{output} depends most on {name}" for output, name in top_inputs.items() if name]:
        found += f"; {listed(clear)}"
        if unclear := [output for output, name in top_inputs.items() if not name]:
            found += f", while no input clearly matters most for {listed(unclear)}"
    if any(row["error"] is None for row in rows):
        return Opening(found, "There are too few results to tell how accurate that is", RUN_MORE)
    errors = listed([f"{row['error']} for {row['name']}" for row in rows])
    sure = f"As a share of each output's standard deviation, the estimated error is {errors}"
    if weak := [row["name"] for row in rows if row["worth"] != "good"]:
        return Opening(found, sure, f"{RUN_MORE} before you rely on the predictions of {listed(weak)}")
    return Opening(found, sure, "If that is accurate enough, use the predictions in place of the simulation")
