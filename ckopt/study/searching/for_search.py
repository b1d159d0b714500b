"""A ledger's results as the arrays that the search takes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ckopt.search.history import Results
from ckopt.space.cube import Cube
from ckopt.study.telling.noise import carried

if TYPE_CHECKING:
    from ckopt.study.events import Entry, Ledger

#: The excess of a limit that a coarse level does not measure. It counts as met there, and is left to the finer levels.
UNMEASURED_EXCESS = -1.0


def for_search(ledger: "Ledger", ids: Sequence[int], cube: Cube) -> Results:
    """A row for each trial that has a place in the space, and a column for each objective and each side of a limit."""
    judge, signs, codes = ledger.judge, ledger.definition.signs, ledger.codes(ids)
    placed = ~np.isnan(codes).any(axis=1)
    numbers = np.array(ids, dtype=np.intp)[placed]
    entries = [ledger.entries[number] for number in numbers.tolist()]
    blank = [math.nan] * (len(signs) + len(judge.sides))
    Y = np.array([entry.evaluation.values + entry.evaluation.sides if entry.evaluation else blank for entry in entries])
    Y = Y.reshape(-1, len(blank))
    Y[:, : len(signs)] *= signs
    noise = np.zeros(Y.shape)
    for row, entry in enumerate(entries if ledger.noisy else ()):
        noise[row] = _spreads(ledger, entry) if entry.noise and entry.evaluation else 0.0
    broke = np.array([entry.broke for entry in entries], dtype=bool)
    inside = np.array([entry.inside for entry in entries], dtype=bool)
    if judge.known:
        inside &= cube.allows(codes[placed])
    level = np.array([entry.level for entry in entries], dtype=np.intp)
    for row in np.flatnonzero(~broke & np.isnan(Y).any(axis=1)).tolist():
        if ledger.is_coarse(entries[row]):
            Y[row, np.isnan(Y[row]) & _beyond_level(ledger, entries[row])] = UNMEASURED_EXCESS
    complete_rows = ~broke & ~np.isnan(Y).any(axis=1)
    limits = np.arange(len(blank)) >= len(signs)
    Y[np.isinf(Y) & ((Y > 0) | ~limits)] = np.nan
    asked = np.array([ledger.trials[number].source != "observed" for number in numbers.tolist()], dtype=bool)
    return Results(numbers, cube.encode(codes[placed]), Y, noise**2, broke, complete_rows, inside, level, asked)


def _spreads(ledger: "Ledger", entry: "Entry") -> list[float]:
    """The standard deviation of each column, from the noise that was told."""
    if entry.spreads is None:
        judge, noise = ledger.judge, entry.noise or {}
        values = judge.values(entry.params, entry.outputs or {})
        named = zip(ledger.definition.objective_names(), judge.objectives, strict=True)
        entry.spreads = [noise[name] if name in noise else carried(o, o.names, values, noise) for name, o in named]
        entry.spreads += [
            noise.get(side.bound.name, 0.0) if side.bound else carried(side.worst, side.names, values, noise)
            for side in judge.sides
        ]
    return entry.spreads


def _beyond_level(ledger: "Ledger", entry: "Entry") -> list[bool]:
    """For each column, whether it is a limit that reads what a trial's level had never given."""
    usual, inputs = ledger.usual(entry), ledger.definition.space.parameters
    beyond = [any(name not in inputs and name not in usual for name in side.names) for side in ledger.judge.sides]
    return [False] * len(ledger.judge.objectives) + beyond
