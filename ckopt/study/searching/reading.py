"""The study's outputs and formulas, as the search's wide model reads them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.search.history import History
from ckopt.search.models.components import HUGE
from ckopt.space.cube import Cube
from ckopt.space.formulas.formula import Formula
from ckopt.space.formulas.pieces import pieces as pieces_of
from ckopt.space.formulas.program import Term, evaluate, term
from ckopt.space.formulas.resampling import quantities_in
from ckopt.study.events import Ledger


class Readings:
    """Makes a `OutputReading` in the layout of a trial's outputs."""

    def __init__(self, ledger: Ledger, cube: Cube) -> None:
        self.ledger, self.cube, self._made = ledger, cube, dict[Any, OutputReading | None]()
        self._resamplers: dict[str, Term] = {}
        self._with_resampled: dict[int, dict[str, Any]] = {}  #: by trial
        self._reads: list[list[str]] = []

    @property
    def reads(self) -> list[list[str]]:
        """For each column, the names of the inputs, outputs and resampled curves that it is worked out from."""
        judge, inputs = self.ledger.judge, self.cube.space.inputs
        if len(self._reads) != len(judge.reads):  # The first result may bring constraints with it.
            trees = [*(objective.tree for objective in judge.objectives), *(side.tree for side in judge.sides)]
            self._reads = []
            for tree, names in zip(trees, judge.reads, strict=True):
                quantities = quantities_in(tree, inputs) if tree else {}
                resampled = {name: node for name, node in quantities.items() if name not in names}
                self._resamplers |= {name: term(node, inputs) for name, node in resampled.items()}
                self._reads.append([*(name for name in names if name in inputs), *quantities] if resampled else names)
        return self._reads

    def quantities(self, number: int) -> dict[str, Any]:
        """A trial's outputs, and the curves that formulas resample from them."""
        entry = self.ledger.entries[number]
        if not self._resamplers or entry.outputs is None:
            return entry.outputs or {}
        if number not in self._with_resampled:
            found, values = dict(entry.outputs), self.ledger.judge.values(entry.params, entry.outputs)
            for name, resampler in self._resamplers.items():
                with suppress(ValueError):
                    found[name] = evaluate(resampler, values)
            self._with_resampled[number] = found
        return self._with_resampled[number]

    def __call__(self, number: int, every: bool) -> "OutputReading | None":
        judge, inputs = self.ledger.judge, self.cube.space.inputs
        needed = list(dict.fromkeys(name for names in self.reads for name in names if name not in inputs))
        outputs = self.quantities(number)
        key = (every, *(_odd(np.ravel(outputs.get(name, ()))).tobytes() for name in needed))
        if key not in self._made:
            plain = [o.bare for o in judge.objectives] + [side.bound and side.bound[0] for side in judge.sides]
            lacking = {name for name in needed if name not in outputs}
            columns = [
                column
                for column, (name, reads) in enumerate(zip(plain, self.reads, strict=True))
                if lacking.isdisjoint(reads) and (every or not name or np.size(outputs[name]) > 1)
            ]
            self._made = {key: OutputReading(self, outputs, columns) if columns else None}
        return self._made[key]


class OutputReading:
    """See `ckopt.search.models.outputs.Reading`.

    An element with no usable value, such as -inf dB at DC, is held as it is.
    """

    def __init__(self, readings: Readings, outputs: dict[str, Any], columns: list[int]) -> None:
        ledger, self._cube, self._quantities, self.columns = (
            readings.ledger,
            readings.cube,
            readings.quantities,
            columns,
        )
        judge, inputs = ledger.judge, self._cube.space.inputs
        signed = list(zip(judge.objectives, ledger.definition.signs.tolist(), strict=True))
        self._pieces = [pieces_of(o.tree, inputs, sign) for o, sign in signed] + [s.pieces for s in judge.sides]
        self._values: list[Term] = [_signed(o, sign) for o, sign in signed] + [s.worst for s in judge.sides]
        names = list(dict.fromkeys(name for column in columns for name in readings.reads[column]))
        self._inputs, self._names = [name for name in names if name in inputs], [n for n in names if n not in inputs]
        self.lengths = [int(np.size(outputs[name])) for name in self._names]
        edges = np.cumsum([0, *self.lengths]).tolist()
        self._slices = dict(zip(self._names, map(slice, edges, edges[1:]), strict=True))
        odd = _odd(np.concatenate([[], *(np.ravel(outputs[name]) for name in self._names)]))
        self._held, self._odd = odd != 0, odd

    def gather(self, history: History, rows: Index) -> Array:
        table = np.full((len(rows), sum(self.lengths)), np.nan)
        for row, number in zip(table, history.ids(rows).tolist(), strict=True):
            outputs = self._quantities(number)
            for name, place in self._slices.items():
                if np.size(value := outputs.get(name, ())) == place.stop - place.start:
                    row[place] = value
        table[:, self._held] = 0.0
        return table

    def _named(self, U: Array, outputs: Array) -> dict[str, Any]:
        outputs = np.where(self._held, self._odd, outputs) if self._held.any() else outputs
        return {name: outputs[..., place] for name, place in self._slices.items()} | self._cube.values(U, self._inputs)

    def values(self, U: Array, outputs: Array, columns: Sequence[int]) -> Array:
        named, values = self._named(U, outputs), np.empty((*outputs.shape[:-1], len(columns)))
        for place, column in enumerate(columns):
            values[..., place : place + 1] = self._values[column](named)
        return values

    def pieces(self, U: Array, outputs: Array, column: int) -> Array:
        pieces = evaluate(self._pieces[column], self._named(U, outputs))
        return np.broadcast_to(pieces, (len(U), pieces.shape[-1]))


def _odd(values: Array) -> Array:
    """What cannot be modelled, with 0 in place of the rest."""
    return np.where(np.abs(values) < HUGE, 0.0, values)


def _signed(objective: Formula, sign: float) -> Term:
    return lambda values: sign * objective(values)
