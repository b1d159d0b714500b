"""What has changed between two definitions of a study, in words."""

from collections.abc import Iterator, Sequence
from typing import Any

from ckopt.space.encoding import Params
from ckopt.space.formulas.trees import ByCase, shortened
from ckopt.space.parameters import Choice, Fidelity, Parameter
from ckopt.study.definition import Definition
from ckopt.study.reliability.wanted import describe_reliability


def range_in_words(parameter: Parameter) -> str:
    if isinstance(parameter, Fidelity):
        return str(dict(zip(parameter.choices, parameter.costs, strict=True)))
    if parameter._n_levels == 1:
        return f"fixed at {parameter._value(next(parameter._codes()))!r}"
    if isinstance(parameter, Choice):
        return f"{type(parameter).__name__.lower()} {list(parameter.choices)}"
    step = f" in steps of {parameter.step:.12g}" if parameter.step else ""
    scale = " on a log scale" if parameter.log else ""
    return f"from {parameter.low:.12g} to {parameter.high:.12g}{step}{scale}"


def _differences_of_cases(was: dict[str, Params], now: dict[str, Params]) -> Iterator[str]:
    yield from (f"added the case {case}" for case in now if case not in was)
    yield from (f"dropped the case {case}" for case in was if case not in now)
    shared = [case for case in now if case in was]
    if shared != [case for case in was if case in now]:
        yield "the cases are in another order"
    for case in shared:
        for name, value in now[case].items():
            if (before := was[case].get(name, value)) != value:
                yield f"{name} of the case {case} was {shortened(repr(before))}, is now {shortened(repr(value))}"


def _goal_in_words(definition: Definition) -> str:
    if definition.learning:
        return f"learn {', '.join(definition.objective_texts)}"
    return ", ".join(map(" ".join, zip(definition.directions, definition.objective_texts, strict=True)))


def differences(old: Definition, new: Definition) -> Iterator[str]:
    """In words, each change that bears on which trial is best."""
    yield from _differences_of_parameters(old, new)
    if old.reliability != new.reliability:
        was, now = describe_reliability(old.reliability), describe_reliability(new.reliability)
        yield f"the reliability was {was}, is now {now}"
    if _goal_in_words(old) != _goal_in_words(new):
        yield f"the goal was to {_goal_in_words(old)}, is now to {_goal_in_words(new)}"
    yield from _differences_of_cases(old.cases, new.cases)
    for name, text in new.space.derived.items():
        if old.space.derived.get(name, text) != text and not isinstance(new.space.inputs[name], ByCase):
            yield f"{name} was {shortened(old.space.derived[name])}, is now {shortened(text)}"
    for name in old.match | new.match:
        if name not in old.match:
            yield f"added the measurements of {name}"
        elif name not in new.match:
            yield f"dropped the measurements of {name}"
        elif old.match[name] != new.match[name]:
            yield f"changed the measurements of {name}"
    yield from _dropped_and_added("limit", old.limits or [], new.limits or [])
    yield from _dropped_and_added("known constraint", old.space.rules, new.space.rules)


def _differences_of_parameters(old: Definition, new: Definition) -> Iterator[str]:
    was, now = old.space.parameters, new.space.parameters
    for name, parameter in now.items():
        if name in was:
            yield from _differences_of_parameter(name, was[name], parameter)
        else:
            before = f", which was {new.earlier[name]!r} in the earlier trials" if name in new.earlier else ""
            yield f"added {name} {shortened(range_in_words(parameter))}{before}"
        if name in old.earlier and old.earlier[name] != new.earlier.get(name):
            yield f"the earlier value of {name} was {old.earlier[name]!r}, is now {new.earlier[name]!r}"
    yield from (f"dropped {name}" for name in was if name not in now)


def _differences_of_parameter(name: str, was: Parameter, now: Parameter) -> Iterator[str]:
    if range_in_words(was) != range_in_words(now):
        yield f"{name} was {shortened(range_in_words(was))}, is now {shortened(range_in_words(now))}"
    if was.when != now.when:
        before, after = (f"when {shortened(p.when)}" if p.when else "always" for p in (was, now))
        yield f"{name} was active {before}, is now active {after}"
    if None not in (was.unit, now.unit) and was.unit != now.unit:
        yield f"{name} was in {was.unit}, is now in {now.unit}, and nothing was converted"
    old_scatter, new_scatter = (getattr(p, "scatter", None) or 0 for p in (was, now))
    if old_scatter != new_scatter:
        yield f"the scatter of {name} was {old_scatter:.12g}, is now {new_scatter:.12g}"


def _dropped_and_added(kind: str, before: Sequence[Any], after: Sequence[Any]) -> Iterator[str]:
    """Only conditions that are text can be compared. Functions are passed over."""
    yield from (f"dropped the {kind} {text}" for text in before if isinstance(text, str) and text not in after)
    yield from (f"added the {kind} {text}" for text in after if isinstance(text, str) and text not in before)
