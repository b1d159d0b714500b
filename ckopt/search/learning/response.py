"""The model of one learnt output: a committee for each box of rows, on the principal components of a long curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ckopt.common.arrays import Array, Index, one_thread
from ckopt.kriging.sample import sites
from ckopt.search.learning.cells import Box
from ckopt.search.learning.committee import Committee, CommitteeSettings, choose
from ckopt.search.learning.scales import Components

#: The most rows that a box owns, and that its committee sees with those of its neighbours.
BOX_ROWS, COMMITTEE_ROWS = 1200, 1500
#: Beyond its faces a box's weight fades over this distance, so that predictions do not jump there.
BLEND_DISTANCE = 0.03
#: Points that are predicted at once.
BLOCK_ROWS = 2000


@dataclass
class Part:
    box: Box
    rows: Index
    choice: CommitteeSettings


@dataclass
class Response:
    """Values have a column for each element, and so has every prediction."""

    U: Array
    Y: Array  #: the components
    noise: Array  #: the known variance of each row's
    components: Components
    parts: list[Part]

    @classmethod
    def of(cls, U: Array, values: Array, noise_sd: Array, zero: Array, clusters: bool = True) -> "Response":
        """It depends on nothing but the rows. `zero` is as in a `Domain`. Without `clusters` it is one exact model."""
        rng, components = np.random.default_rng(0), Components.of(values)
        Y, noise, parts = components.reduced(values), components.noise(noise_sd), []
        with one_thread():
            for box in Box.everywhere(U.shape[1]).split(U, BOX_ROWS if clusters else len(U)):
                rows = box.rows_for(U, COMMITTEE_ROWS if clusters else len(U))
                parts.append(Part(box, rows, choose(U[rows], Y[rows], noise[rows], zero, rng, clusters=clusters)))
        return cls(U, Y, noise, components, parts)

    @cached_property
    def committees(self) -> list[Committee]:
        with one_thread():
            return [
                Committee(part.choice, self.U[part.rows], self.Y[part.rows], self.noise[part.rows])
                for part in self.parts
            ]

    def predict(self, U: Array, with_noise: bool = True) -> tuple[Array, Array]:
        """Means and standard deviations: of new results, with the noise that was fitted, or of the function itself."""
        mean, sd = np.zeros((2, len(U), self.Y.shape[1]))
        weights = np.array([np.maximum(1.0 - part.box.distances(U) / BLEND_DISTANCE, 0.0) ** 2 for part in self.parts])
        with one_thread():
            for committee, shares in zip(self.committees, weights / weights.sum(axis=0), strict=True):
                near = np.flatnonzero(shares)
                for start in range(0, len(near), BLOCK_ROWS):
                    rows = near[start : start + BLOCK_ROWS]
                    own_mean, own_sd = committee.in_units(committee.votes(U[rows]), with_noise)
                    mean[rows] += shares[rows, None] * own_mean
                    sd[rows] += shares[rows, None] * own_sd
        return self.components.restored(mean, sd)

    def left_out(self) -> tuple[Array, Array]:
        """The prediction of each row from the other designs, at today's kernels."""
        mean, sd = np.zeros((2, *self.Y.shape))
        for part, committee in zip(self.parts, self.committees, strict=True):
            # A box that could not be split may hold more repeats of one design than its committee has seen.
            own = np.flatnonzero(part.box.holds(self.U))
            site = sites(committee.scales.inputs(self.U[np.append(part.rows, own)]))[1][len(part.rows) :]
            mean[own], sd[own] = (each[site] for each in committee.in_units(committee.left_out, with_noise=False))
        return self.components.restored(mean, sd)

    def clusters(self, U: Array) -> Index:
        """A number for each box, and in it for each side of the seams."""
        labels, first = np.zeros(len(U), dtype=np.intp), 0
        for part, committee in zip(self.parts, self.committees, strict=True):
            sides = committee.sides(U[own := part.box.holds(U)])
            labels[own] = first + sides @ 2 ** np.arange(sides.shape[1])
            first += 2 ** sides.shape[1]
        return labels
