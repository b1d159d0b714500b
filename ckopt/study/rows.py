"""Trials as the rows of one flat table."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from ckopt.study.events import Ledger

#: Our columns after the results. With "id", "state" and "source", they tell an export from other tables.
LAST = ("feasible", "reason", "started", "finished")


def records(ledger: Ledger, spread: bool) -> tuple[list[str], list[list[Any]]]:
    """A header and rows. With `spread`, a curve has a column an element.

    A limit's column holds its excess. A column of ours whose name a parameter has taken gets the prefix ``trial_``.
    """
    definition, trials = ledger.definition, ledger.trials
    objectives, limits = definition.objective_names(), definition.limits or []
    lengths: dict[str, int] = {}
    for trial in trials:
        for name, value in trial.outputs.items():
            lengths[name] = max(lengths.get(name, 0), 0 if isinstance(value, float) or not spread else len(value))
    formulas = [name for name in objectives if name not in lengths]
    order = [*(name for name in objectives if name in lengths), *(name for name in lengths if name not in objectives)]
    noises = list(dict.fromkeys(name for entry in ledger.entries for name in entry.noise or ()))
    outputs = [title for name in order for title in [f"{name}[{i}]" for i in range(lengths[name])] or [name]]
    ours = [definition.own(name) for name in ("id", "state", "source", *LAST)]
    taken = {*ours, *definition.space.names}
    results = [f"output_{name}" if name in taken else name for name in (*formulas, *outputs)]
    header = [*ours[:2], *definition.space.names, ours[2], *results, *limits]
    header += [definition.own(noise_column(name, objectives)) for name in noises] + ours[3:]
    rows = []
    for trial, entry in zip(trials, ledger.entries, strict=True):
        values = dict(zip(objectives, np.ravel(trial.value).tolist(), strict=False))
        row = [trial.id, trial.state, *entry.params.values(), trial.source, *map(values.get, formulas)]
        for name in order:
            measured: Any = trial.outputs.get(name)
            row += _padded(np.ravel(measured).tolist(), lengths[name]) if lengths[name] else [measured]
        row += _padded(trial.constraints, len(limits)) + [(entry.noise or {}).get(name) for name in noises]
        rows.append([*row, trial.feasible, trial.reason, _iso(trial.started), _iso(trial.finished)])
    return header, rows


def noise_column(name: str, objectives: list[str]) -> str:
    return "noise_sd" if [name] == objectives else f"noise_sd_{name}"


def _padded(values: list[Any], count: int) -> list[Any]:
    return [*values, *[None] * count][:count]


def _iso(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
