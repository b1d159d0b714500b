"""The `reliability` of a study: its checks, and the chance that it asks of each limit."""

import difflib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ckopt.space.parameters import is_number, plain
from ckopt.space.scatter import scattered

if TYPE_CHECKING:
    from ckopt.study.definition import Definition

#: Stands for every limit together, where a limit's text could.
ALL = "all"
#: The least risk that can be asked for. The tails of real scatter are not known even so far out.
LEAST_RISK = 1e-7

Reliability = float | dict[str, float]


def wanted(reliability: Reliability | None) -> dict[str, float]:
    """By a limit's text, or `ALL`."""
    if reliability is None:
        return {}
    return reliability if isinstance(reliability, dict) else {ALL: reliability}


def describe_reliability(reliability: Reliability | None) -> str:
    parts = (f"{chance!r} for {'all limits' if text == ALL else text}" for text, chance in wanted(reliability).items())
    return ", ".join(parts) or "not asked for"


def checked_reliability(definition: "Definition") -> Reliability | None:
    """Its `reliability` in plain types, if the rest of the definition goes with that."""
    given: Any = definition.reliability
    space, names = definition.space, scattered(definition.space).keys()
    if switch := next((name for name in space.options.switches if name in names), None):
        raise ValueError(f"parameter {switch!r} scatters, so it cannot decide by a `when` whether another one exists")
    if given is None or given is False:
        return None
    if isinstance(given, Mapping) and given:
        reliability: Reliability = {_limit(text, definition): _chance(chance) for text, chance in given.items()}
    else:
        reliability = _chance(given)
    if not names:
        raise ValueError("reliability needs a parameter that scatters, as in Real(2, 10, scatter=0.05)")
    if definition.limits == []:
        raise ValueError("reliability is the chance that the limits hold, but the study has no limits")
    if len(definition.directions) > 1:
        raise ValueError("reliability needs one objective; make the others limits")
    if space.fidelity is not None:
        raise ValueError("reliability does not work with a Fidelity; fix that parameter at its last level")
    if definition.strategy != "auto":
        raise ValueError(f"reliability has a search of its own, so strategy cannot be {definition.strategy!r}")
    for side in [*space.sides, *definition.judge.known]:
        if side.residual and (name := next((name for name in side.names if name in names), None)):
            raise ValueError(
                f"{name!r} scatters, so no part would meet the equality that reads it; derive one input from the rest"
            )
    return reliability


def _chance(given: Any) -> float:
    chance = plain(given)
    if not is_number(chance) or not 0.5 <= chance <= 1 - LEAST_RISK:
        raise ValueError(
            f"reliability is the chance that the limits hold, from 0.5 to {1 - LEAST_RISK!r}, such as 0.999; "
            f"got {given!r}"
        )
    return float(chance)


def _limit(text: Any, definition: "Definition") -> str:
    limits = definition.limits or []
    is_told = definition.limits is None and re.fullmatch(r"constraint_\d+ <= 0", str(text))
    if text != ALL and text not in limits and not is_told:
        close = difflib.get_close_matches(str(text), limits, 1)
        advice = f"; did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"reliability names {text!r}, which is neither one of the limits nor {ALL!r}{advice}")
    return str(text)
