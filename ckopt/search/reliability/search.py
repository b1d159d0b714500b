"""The loop: a start over the whole box, then in turn a run that tests the best design and one that seeks a better."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import PENDING_DISTANCE
from ckopt.search.design import InitialDesign, SpaceExhausted
from ckopt.search.domain import SAME_BASIN_DISTANCE, Domain
from ckopt.search.fidelity.levels import Proposal
from ckopt.search.history import History, Results
from ckopt.search.reliability.modes import find_modes
from ckopt.search.reliability.next_part import doubtful_mode, doubtful_sample
from ckopt.search.reliability.responses import Fitter, Responses
from ckopt.search.reliability.sampling import ROUGH, Sampling
from ckopt.search.reliability.solver import CAUTION, Solver, candidates
from ckopt.search.reliability.subproblem import Solution
from ckopt.search.reliability.tolerances import Tolerances

#: The start has so many runs for each input, and two more.
START_AN_INPUT = 1.5
MAX_START_SIZE = 30
#: The start spreads fixed inputs over so many standard deviations either way.
START_REACH = 3.0
#: The point of one of the incumbent's modes is run if the standard deviation of its index is above this.
MODE_DOUBT = 0.1
#: The same for a design that is explored.
EXPLORED_DOUBT = 0.03
#: A design's risk is known once the parts that may be misjudged have less than this share of what is allowed.
RISK_DOUBT = 0.04
#: A design is worth a run if it may gain this share of the objective's size, or of its range if that is smaller.
LEAST_GAIN = 5e-4
#: The best design is run at its nominal values at least so often, if it has got better. A run may end at any time.
CONFIRM_EVERY = 10
#: That design is chosen with this much more caution than it will be judged with, since the models will change.
SPARE_CAUTION = 0.5
#: A confirmed design is replaced once its risk has risen above this share of what is allowed.
MAX_KEPT_RISK = 0.98
#: Exploring takes the models to be too pessimistic by so many standard deviations.
OPTIMISM = 2.0
#: That number doubles, up to this, whenever even so no design beats the incumbent.
MAX_OPTIMISM = 16.0
#: An explored design that falls short by less than this, in the terms of `Solver.standing`, may lead to a better one.
NEARLY_RELIABLE = 1.0
#: An incumbent that needed no run is not looked at again for so many steps, which saves time.
REST_STEPS = 4
#: With nothing else to do, the search makes every limit's risk surer, down to this one.
LEAST_RISK = 1e-7


class ReliableSearch:
    """Its state depends on nothing but the seed and the order of calls. Its domain must have `tolerances`."""

    def __init__(self, domain: Domain, noisy: bool, start_size: int | None, seed: np.random.SeedSequence) -> None:
        self.history, self.rng, self.fitter = History(domain.d, 1, noisy), np.random.default_rng(seed), Fitter()
        inputs = int(domain.ordered.sum()) + len(domain.groups) + domain.pinned
        usual = min(int(START_AN_INPUT * inputs) + 2, MAX_START_SIZE)
        self.design = InitialDesign(domain, self.history, start_size or usual)
        self.incumbent: Array | None = None  #: the best design under the models' means
        self.confirmed: list[Array] = []  #: the latest designs that were proposed as reliable
        self.steps, self.optimism = 0, OPTIMISM
        self.checked_at = 0  #: the step at which a design to confirm was last sought
        self.settled_at = -REST_STEPS  #: the last step at which the incumbent needed no run

    def awaits(self, number: int, u: Array, level: int) -> None:
        self.history.pending[number] = u

    def forget(self, number: int) -> None:
        self.history.pending.pop(number, None)

    def tell(self, results: Results) -> None:
        self.history.add(results)
        for number in results.ids.tolist():
            self.forget(number)

    def propose(self, domain: Domain) -> Proposal:
        tolerances, history = domain.tolerances(), self.history
        started = history.n_complete + len(history.failures) + len(history.pending) >= self.design.size
        if not started or history.n_complete < max(self.design.size // 2, 2):
            return Proposal(self._spread(domain, tolerances), "design", 0)
        if self.incumbent is None:
            self.incumbent = domain.mended(domain.snap(history.U[[history.incumbent]].clip(0.0, 1.0))[0])
        responses = self.fitter.responses(history, domain, tolerances, self.incumbent)
        believed = responses.believing(history.waiting)
        self.steps += 1
        moves = [partial(self._test, responses, believed, domain), partial(self._explore, believed, domain)]
        if self.steps < self.settled_at + REST_STEPS:
            moves = moves[1:]
        if self.steps % 2 == 0:
            moves.reverse()
        for move in moves:
            if proposal := move():
                return proposal
        return self._sharpen(believed, domain) or Proposal(self._spread(domain, tolerances), "global", 0)

    def closing(self, domain: Domain) -> Proposal | None:
        """What to run in place of the last proposal, if no run will follow it. This changes no state."""
        if self.incumbent is None or self.fitter.n_results != self.history.n:
            return None
        responses = self.fitter.responses(self.history, domain, domain.tolerances(), self.incumbent)
        return self._confirmation(responses, domain, self.incumbent)

    def _runnable(self, tolerances: Tolerances, domain: Domain, x: Array) -> bool:
        repeats = self.history.knows(x, domain.resolution, PENDING_DISTANCE / 10, may_repeat=self.history.noisy)
        return not repeats and tolerances.permits(x)

    def _spread(self, domain: Domain, tolerances: Tolerances) -> Array:
        """The next design of a Latin hypercube, with its fixed inputs scattered; or else any new part."""
        deviations = self.rng.uniform(-START_REACH, START_REACH, (64, tolerances.k))
        try:
            design = self.design.propose(self.history, domain, self.rng)
            deviations[:, ~tolerances.fixed], deviations[-1] = 0.0, 0.0
        except SpaceExhausted:
            if not self.history.n and not self.history.pending:
                raise
            known = np.vstack([self.history.U[-64:], self.history.waiting])
            design = domain.snap(known[self.rng.integers(len(known), size=64)].clip(0.0, 1.0))
        for x in tolerances.place(design, deviations):
            if self._runnable(tolerances, domain, x):
                return np.array(x)
        raise SpaceExhausted("found no untried part that meets the known constraints")

    def _least_gain(self, cost: float) -> float:
        costs = self.history.Y[self.history.having(0), 0]
        return LEAST_GAIN * min(abs(cost), float(np.ptp(costs)))

    def _test(self, responses: Responses, believed: Responses, domain: Domain) -> Proposal | None:
        """A run where the verdict on the incumbent is most in doubt; or once that is sure, at its nominal values."""
        assert self.incumbent is not None
        solver, runnable = Solver(believed, domain, 0.0), partial(self._runnable, responses.tolerances, domain)
        solution, modes = solver.solve(self.incumbent, 3, ROUGH)
        self.incumbent = design = solution.design
        x = doubtful_mode(believed, design, modes, solver.indices, MODE_DOUBT, runnable)
        if x is None and not solution.shortfall:
            sampling = solver.sampling(design, modes, ROUGH)
            x = doubtful_sample(sampling, ndtr(-solver.indices), RISK_DOUBT, runnable, self.rng)
        is_better = True
        if self.confirmed:
            is_better = solution.cost < self._cost(responses, self.confirmed[-1]) - self._least_gain(solution.cost)
        if (x is None and is_better) or self.steps >= self.checked_at + CONFIRM_EVERY:
            self.checked_at = self.steps
            if confirmation := self._confirmation(responses, domain, design):
                self.confirmed = [*self.confirmed[-1:], confirmation.u]
                return confirmation
        if x is None:
            self.settled_at = self.steps
            return None
        return Proposal(x, "scatter", 0)

    @staticmethod
    def _cost(responses: Responses, design: Array) -> float:
        return float(responses.cost(design[None])[0])

    def _confirmation(self, responses: Responses, domain: Domain, start: Array) -> Proposal | None:
        """The best design that is surely reliable, unless one that is as good has been proposed."""
        solution = Solver(responses, domain, CAUTION + SPARE_CAUTION).solve(start, 4, 3 * ROUGH)[0]
        if solution.shortfall or not self._runnable(responses.tolerances, domain, solution.design):
            return None
        checker = Solver(responses, domain, CAUTION + SPARE_CAUTION / 2)
        cost_to_beat = solution.cost + self._least_gain(solution.cost)
        for design in reversed(self.confirmed):
            is_there = self.history.knows(design, np.maximum(domain.resolution, 1e-6))
            if (
                is_there
                and self._cost(responses, design) <= cost_to_beat
                and checker.overload(design, 3 * ROUGH) <= MAX_KEPT_RISK
            ):
                return None
        return Proposal(solution.design, "nominal", 0)

    def _explore(self, responses: Responses, domain: Domain) -> Proposal | None:
        """A run where the models may be hiding a better design, near the incumbent or anywhere else."""
        assert self.incumbent is not None
        plain, hopeful = Solver(responses, domain, 0.0), Solver(responses, domain, -self.optimism, -self.optimism)
        current = plain.standing(self.incumbent)
        designs = candidates(domain, responses.tolerances, self.incumbent, self.rng)
        starts = [*designs[hopeful.promising(designs)[:1]], self.incumbent]
        for start in starts if self.rng.random() < 0.5 else starts[::-1]:
            solution, modes = hopeful.solve(start, 2, 0)
            if not self._beats(solution, current):
                continue
            design, runnable = solution.design, partial(self._runnable, responses.tolerances, domain)
            expected = plain.standing(design)
            is_elsewhere = np.abs(design - self.incumbent).max() > SAME_BASIN_DISTANCE or domain.discrete
            # While hopes are high, nearly every design that is tested is a poor one, and not worth a descent.
            if is_elsewhere and (self.optimism < MAX_OPTIMISM / 2 or expected.shortfall < NEARLY_RELIABLE):
                rival = plain.solve(design, 2, 0)[0]
                if self._beats(plain.standing(rival.design), current):
                    self.incumbent, self.settled_at = rival.design, -REST_STEPS
            x = doubtful_mode(responses, design, modes, plain.indices, EXPLORED_DOUBT, runnable)
            # Where the hope rests on the objective's doubt, the nominal values tell more than any part.
            if (
                expected.cost >= current.cost
                and expected.cost > solution.cost
                and not current.shortfall
                and runnable(design)
            ):
                x = design if x is None or not expected.shortfall else x
            if x is not None:
                self.optimism = max(self.optimism / 2, OPTIMISM)
                return Proposal(x, "global", 0)
        self.optimism = min(2 * self.optimism, MAX_OPTIMISM)
        return None

    def _beats(self, solution: Solution, current: Solution) -> bool:
        if solution.shortfall or current.shortfall:
            return solution.shortfall < current.shortfall
        return solution.cost < current.cost - self._least_gain(current.cost)

    def _sharpen(self, responses: Responses, domain: Domain) -> Proposal | None:
        """A run that makes the incumbent's risks surer, whatever the targets are."""
        assert self.incumbent is not None
        radii = np.tile([0.0, 5.5], (len(responses.limits), 1))
        modes = find_modes(responses, self.incumbent, 0.0, radii)
        sampling = Sampling(responses, self.incumbent, 0.0, modes, radii, ROUGH)
        risks = np.array([max(sampling.risk([limit]), LEAST_RISK) for limit in range(len(responses.limits))])
        runnable = partial(self._runnable, responses.tolerances, domain)
        x = doubtful_sample(sampling, risks, RISK_DOUBT / 4, runnable, self.rng)
        return None if x is None else Proposal(x, "scatter", 0)
