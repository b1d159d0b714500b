"""The best design that meets the targets under the models, and the best such design among those that were run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.search.domain import Domain
from ckopt.search.reliability.modes import Modes, find_modes, first_order_indices
from ckopt.search.reliability.responses import Responses
from ckopt.search.reliability.sampling import FINE, ROUGH, Sampling
from ckopt.search.reliability.subproblem import DesignSubproblem, Solution
from ckopt.search.reliability.tolerances import Tolerances

#: A design is reliable if it meets its targets with this caution.
CAUTION = 2.0
#: A design is sought for this share of the risk that is allowed, so that it stays reliable as the models change.
AIMED_SHARE = 0.93
#: A design is accepted up to this share. The rest allows for the error of sampling.
ACCEPTED_SHARE = 0.99
#: A design that falls short by no more than this distance meets the targets.
SLACK = 2e-5
#: The same where risks are only of first order.
FIRST_ORDER_SLACK = 1e-3
#: The modes' points lie between so many standard deviations below and above the index of their target.
RADII = (-0.5, 1.5)
#: A cycle that moves the design by less than this, and changes no index by more than the second, is the last.
SETTLED_MOVE, SETTLED_INDEX = 2e-3, 0.05
#: A run whose first-order index is this far below its target's is not worth sampling.
SCREENING_GAP = 0.7
#: Curvature lets a design be reliable though a first-order index is this far below its target's.
STANDING_GAP = 0.3
#: Random designs from which a descent may start. Each costs a prediction for each scattered input.
CANDIDATE_PREDICTIONS = 1000
#: The most runs that are sampled to see whether they are reliable, and how many are screened at once.
MAX_SAMPLED, CHUNK = 40, 256


@dataclass
class Solver:
    """Finds and judges designs under the models, with one caution for the limits and another for the objective."""

    responses: Responses
    domain: Domain
    caution: float
    objective_caution: float = 0.0

    def __post_init__(self) -> None:
        self.targets = self.responses.tolerances.targets
        self.indices = np.zeros(len(self.responses.limits))  #: for each limit, that of its strictest target
        for target in self.targets:
            limits = self.responses.with_edge(target.limits)
            self.indices[limits] = np.maximum(self.indices[limits], target.index)
        self.radii = np.maximum(self.indices[:, None] + RADII, 0.0)

    def modes(self, design: Array) -> Modes:
        return find_modes(self.responses, design, self.caution, self.radii)

    def sampling(self, design: Array, modes: Modes, count: int) -> Sampling:
        return Sampling(self.responses, design, self.caution, modes, self.radii, count)

    def overload(self, design: Array, count: int = FINE) -> float:
        """The greatest ratio of a risk to what its target allows."""
        sampling = self.sampling(design, self.modes(design), count)
        return max((sampling.risk(target.limits) / target.risk for target in self.targets), default=0.0)

    def is_reliable(self, design: Array, count: int = FINE) -> bool:
        return self.overload(design, count) <= ACCEPTED_SHARE

    def solve(self, start: Array, cycles: int, samples: int, held: Mask | None = None) -> tuple[Solution, Modes]:
        """A local optimum, and its modes. With no samples, risks are of first order. `held` coordinates stay put."""
        movable = np.arange(self.domain.d) < self.domain.d - self.domain.pinned
        if held is not None:
            movable &= ~held
        design, modes, last_move, stride = start, self.modes(start), np.zeros(len(start)), 1.0
        for _ in range(cycles):
            subproblem = self._subproblem(design, modes, samples)
            solution = self._discrete(subproblem, design, movable, stride)
            move, design, before = solution.design - design, solution.design, modes
            modes = self.modes(design)
            if np.abs(move).max() < SETTLED_MOVE and _same_indices(before, modes, self.radii):
                break
            if move @ last_move < 0:  # The modes turn as the design moves, which can make the cycles swing.
                stride = float(np.abs(move).max()) / 2
            last_move = move
        return solution, modes

    def standing(self, design: Array) -> Solution:
        """The cost and the shortfall of a design, without moving it. Its first-order risks are judged leniently."""
        modes = self.modes(design)
        gaps = self.indices[modes.limit] - STANDING_GAP - modes.index
        return Solution(design, float(self.responses.cost(design[None])[0]), float(np.log1p(gaps.clip(0.0)).sum()))

    def _subproblem(self, design: Array, modes: Modes, samples: int) -> DesignSubproblem:
        # Far from the targets, the corrections would not carry over to the next design.
        near = samples and (modes.index > self.radii[modes.limit, 0] - 1.0).all()
        sampling = self.sampling(design, modes, samples) if near else None
        risk_weights = np.zeros((len(self.targets), len(modes.limit)))
        for row, target in zip(risk_weights, self.targets, strict=True):
            corrections = sampling.corrections(target.limits) if sampling else 1.0
            row[:] = (
                np.isin(modes.limit, self.responses.with_edge(target.limits))
                * corrections
                / (AIMED_SHARE * target.risk)
            )
        return DesignSubproblem(
            self.responses,
            self.domain,
            modes,
            design,
            objective_caution=self.objective_caution,
            limit_caution=self.caution,
            risk_weights=risk_weights,
            target_betas=self.indices[modes.limit],
            slack=SLACK if samples else FIRST_ORDER_SLACK,
        )

    def _discrete(self, subproblem: DesignSubproblem, start: Array, movable: Mask, stride: float) -> Solution:
        """Stepped coordinates are solved as continuous ones, and then rounded one by one, to the better side."""
        domain = self.domain
        free = movable & domain.ordered & (domain.n_values > 1)
        strides = np.where(domain.continuous, stride, 1.0)
        low, high = np.maximum(start - strides, 0.0), np.minimum(start + strides, 1.0)

        def solved(design: Array) -> Solution:
            if domain.idle is None:
                return subproblem.solve(design, free, low, high)
            found = subproblem.solve(with_idle_reset(design), free & domain.active(design), low, high)
            return subproblem.judged(with_idle_reset(found.design))

        def with_idle_reset(design: Array) -> Array:
            return np.where(domain.active(design), design, domain.snap(design[None])[0])

        best = solved(start)
        for group in domain.groups:
            for choice in group[best.design[group] == 0] if movable[group].all() else ():
                other = best.design.copy()
                other[group] = group == choice
                best = min(best, solved(other), key=Solution.rank)
        stepped = np.flatnonzero(free & ~domain.continuous)
        for coordinate in stepped[np.argsort(domain.n_values[stepped], kind="stable")]:
            free[coordinate] = False
            if not domain.active(best.design)[coordinate]:
                continue
            nearest = domain.snap(best.design[None])[0]
            beyond = domain.beside(nearest)[:, coordinate]
            other = beyond[np.abs(beyond - best.design[coordinate]).argmin()]
            rounded = []
            for level in dict.fromkeys([nearest[coordinate], other]):
                design = best.design.copy()
                design[coordinate] = level
                rounded.append(solved(design))
            best = min(rounded, key=Solution.rank)
        # A parameter that has only now become active may still lie between its steps.
        return (
            best
            if domain.idle is None
            else subproblem.judged(np.where(movable, domain.snap(best.design[None])[0], start))
        )

    def promising(self, designs: Array) -> Index:
        """The order of many designs by a first-order guess: those that seem reliable by their cost, then the rest."""
        gaps = self.indices - first_order_indices(self.responses, designs, self.caution)
        shortfalls = np.log1p(np.maximum(gaps, 0.0)).sum(axis=1)
        return np.lexsort((self.responses.cost(designs, self.objective_caution), shortfalls))

    def reliable_among(self, designs: Array) -> Iterator[int]:
        """The places of the designs that meet the targets, in order.

        Designs are sampled finely until one passes, and roughly after that. Beyond `MAX_SAMPLED` of them, a design
        passes only if its first-order indices have much room to spare.
        """
        sampled, count = 0, FINE
        for start in range(0, len(designs), CHUNK):
            indices = first_order_indices(self.responses, designs[start : start + CHUNK], self.caution)
            for row in np.flatnonzero((indices > self.indices / 2 - SCREENING_GAP).all(axis=1)).tolist():
                design, has_room = designs[start + row], (indices[row] > self.indices + SCREENING_GAP).all()
                if sampled >= MAX_SAMPLED and not has_room:
                    continue
                if count == ROUGH and sampled >= MAX_SAMPLED:
                    yield start + row
                    continue
                modes = self.modes(design)
                if (modes.index >= self.indices[modes.limit] - SCREENING_GAP).all():
                    sampled += 1
                    if self.is_reliable(design, count):
                        count = ROUGH
                        yield start + row


def candidates(domain: Domain, tolerances: Tolerances, near: Array, rng: np.random.Generator) -> Array:
    """Random designs that meet the known constraints, over the whole box and around one design."""
    count = max(CANDIDATE_PREDICTIONS // (tolerances.k + 2), 32)
    designs = domain.snap(np.vstack([rng.random((count, domain.d)), domain.mutants(near, count // 4, rng)]))
    if domain.known:
        designs = np.vstack([*map(domain.mended, designs[:4]), designs])
        designs = designs[domain.known.breach(designs) <= 1e-9]
    return designs


def _same_indices(before: Modes, after: Modes, radii: Array) -> bool:
    """Whether the indices that matter have hardly changed."""
    least = np.array([radii[:, 1], radii[:, 1]])
    for row, modes in zip(least, (before, after), strict=True):
        np.minimum.at(row, modes.limit, modes.index)
    return bool(np.abs(least[0] - least[1]).max(initial=0.0) < SETTLED_INDEX)
