"""One definition as the sequel of another: what carries over, and what is refused."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ckopt.space.encoding import Params, Space
from ckopt.space.formulas.cases import outputs_by_case
from ckopt.space.measured import TOTAL_MISFIT
from ckopt.space.parameters import Choice, Fidelity, Parameter, Real
from ckopt.space.scatter import scattered
from ckopt.study.definition import Definition
from ckopt.study.differences import range_in_words
from ckopt.study.learning import refuse_settings


class RevisedGoal(NamedTuple):
    """What a study is after, as the arguments of `Optimizer` would say it."""

    objective: Any
    direction: Any
    learn: Any = None


def revised_goal(old: Definition, objective: Any, direction: Any, learn: Any, match: Any) -> RevisedGoal:
    """The goal after a call of `Optimizer.redefine`, whose arguments are None where they were not given."""
    # A direction that all the old objectives share holds for any number of new ones.
    shared = old.directions[0] if len(set(old.directions)) == 1 else None
    if learn is not None:
        return RevisedGoal(objective, direction or shared or "minimize", learn)
    if objective is not None:
        return RevisedGoal(objective, direction or shared or _kept_directions(old, objective))
    if match and not old.match:
        return RevisedGoal(TOTAL_MISFIT, direction or "minimize")
    if match is not None and not match and old.calibrates:
        raise ValueError("without measurements there is no misfit; give an objective too")
    if old.learning:
        return RevisedGoal(None, direction or old.directions, learn=old.objectives)
    return RevisedGoal(old.objectives, direction or old.directions)


def _kept_directions(old: Definition, objective: Any) -> list[str]:
    """An objective that stays keeps its direction. A new one takes that of the one in whose place it stands."""
    texts = list(map(str, objective)) if isinstance(objective, list | tuple) else [str(objective)]
    own = dict(zip(old.objective_texts, old.directions, strict=True))
    if all(text in own for text in texts):
        return [own[text] for text in texts]
    pairs = zip(texts, old.objective_texts, strict=False)
    if len(texts) == len(old.directions) and all(text == was or text not in own for text, was in pairs):
        return old.directions
    raise ValueError("the study minimizes some objectives and maximizes others; give a direction for the new ones")


def sequel(old: Definition, new: Definition, designs: Sequence[Params], reopened: bool) -> Definition:
    """`new`, with what it takes over from `old`. `designs` are those recorded so far."""
    if designs:
        _refuse_unrelated_space(old.space, new.space, reopened)
    earlier = _earlier_values(old, new, designs)
    if new.objectives is None:
        new = _with_old_goal(old, new, reopened)
    cases = new.cases
    if not cases and outputs_by_case(new.space.inputs):
        cases = old.cases
    return replace(new, seed=old.seed, earlier=earlier, units=old.units | new.units, cases=cases)


def _refuse_unrelated_space(old: Space, new: Space, reopened: bool) -> None:
    """They must share a parameter. On reopening, where the file may be mistaken, they must share values of it too."""
    was, now = old.parameters, new.parameters
    shared = [name for name in now if name in was]
    if reopened:
        shared = [name for name in shared if _overlap(was[name], now[name])]
    if not shared:
        raise ValueError(
            f"the stored study has nothing in common with this space, so it is probably the wrong file: "
            f"it has {', '.join(f'{name} {range_in_words(parameter)}' for name, parameter in list(was.items())[:6])}"
        )


def _earlier_values(old: Definition, new: Definition, designs: Sequence[Params]) -> Params:
    """For each parameter that some of the recorded designs lack, the value that they had."""
    was, now = old.space.parameters, new.space.parameters
    earlier = old.earlier | new.earlier
    for name in was.keys() - now.keys():
        values = [params.get(name, earlier.get(name)) for params in designs]
        if any(value != values[0] for value in values):
            raise ValueError(f"parameter {name!r} varied among the earlier trials; fix it at a value, do not drop it")
    # A new parameter needs no earlier value if it was idle all along. The parameters that its condition reads decide
    # that, so they come before it.
    unconditional = [name for name in now if now[name].when is None]
    for name in [*unconditional, *new.space.options.conditions]:
        parameter = now[name]
        if name not in earlier and any(name not in params for params in designs):
            if parameter._n_levels > 1 and not _was_idle(name, new.space, earlier, designs):
                raise ValueError(
                    f"parameter {name!r} is new: say which value the earlier trials had, by earlier={{{name!r}: ...}} "
                    "or, in a study file, by its key `earlier`"
                )
            earlier[name] = parameter._value(parameter._default_code)
        elif name in new.earlier and name not in was and isinstance(parameter, Real | Fidelity):
            try:
                parameter._code(earlier[name])
            except ValueError as error:
                raise ValueError(f"the earlier value of {name!r}: {error}") from None
    return {name: value for name, value in earlier.items() if name in now}


def _with_old_goal(old: Definition, new: Definition, reopened: bool) -> Definition:
    """A definition that names no objective keeps the old one, with all that goes with it."""
    if old.learning:
        refuse_settings(new.surrogate, new.strategy, new.reliability)
        new = replace(new, directions=old.directions, learning=True)
    if len(new.directions) == len(old.directions):
        space = new.space
        if old.space.derived and not space.derived:
            space = type(space)(space.spec, space.rules, old.space.derived)
        new = replace(new, space=space, objectives=old.objectives, match=old.match)
    if new.limits is None:
        if reopened and new.reliability is None and scattered(new.space):
            new = replace(new, reliability=old.reliability)
        new = replace(new, limits=old.limits)
    return new


def _was_idle(name: str, space: Space, earlier: Params, designs: Sequence[Params]) -> bool:
    """Whether a parameter is idle in every design that lacks it."""
    if name not in space.options.conditions:
        return False
    defaults = space.params(space.options.idle_codes) | earlier
    codes = [space.place(defaults | params)[0] for params in designs if name not in params]
    return bool(space.options.idle(np.array(codes, dtype=float))[:, space.index[name]].all())


def _overlap(was: Parameter, now: Parameter) -> bool:
    if isinstance(was, Real) and isinstance(now, Real):
        return was.low <= now.high and now.low <= was.high
    listed, other = (was, now) if isinstance(was, Choice) else (now, was)
    assert isinstance(listed, Choice)
    codes = [other._code_or_nan(choice) for choice in listed.choices]
    low, high = (other.low, other.high) if isinstance(other, Real) else (0, other._n_levels - 1)
    return any(low <= code <= high for code in codes)
