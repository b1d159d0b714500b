"""Trials as the rows of one flat table."""

from datetime import UTC, datetime
from typing import Any

from ckopt.study.events import Ledger


def records(ledger: Ledger) -> tuple[list[str], list[list[Any]]]:
    """A header and rows. A column of ours whose name a parameter has taken gets the prefix ``trial_``."""
    definition = ledger.definition
    objectives = definition.objective_names()
    constraints = definition.constraint_names(ledger.n_constraints or 0)
    noises = noise_names(objectives) if any(trial.noise_sd is not None for trial in ledger.trials) else []
    ours = ["id", "state", *objectives, *constraints, *noises, "feasible", "source", "reason", "started", "finished"]
    ours = [own_column(name, definition.space.names) for name in ours]
    rows = []
    for trial in ledger.trials:
        told = [*_spread(trial.value, len(objectives)), *_spread(trial.constraints or None, len(constraints))]
        told += _spread(trial.noise_sd, len(noises))
        times = [_iso(trial.started), _iso(trial.finished)]
        rows.append([
            trial.id, trial.state, *trial.params.values(), *told, trial.feasible, trial.source, trial.reason, *times
        ])  # fmt: skip
    return [*ours[:2], *definition.space.names, *ours[2:]], rows


def own_column(name: str, parameters: list[str]) -> str:
    return f"trial_{name}" if name.casefold() in map(str.casefold, parameters) else name


def noise_names(objectives: list[str]) -> list[str]:
    return ["noise_sd"] if len(objectives) == 1 else [f"noise_sd_{name}" for name in objectives]


def _spread(told: Any, count: int) -> list[Any]:
    return [*told, *[None] * count][:count] if isinstance(told, list) else [told] * count


def _iso(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
