"""The open basins, and which of them gets the next step."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.basins.basin import Basin
from ckopt.search.basins.funnel import Funnel
from ckopt.search.basins.trust_region import EXPANSION, INITIAL_RADIUS, ROUNDING
from ckopt.search.criterion.maximize import PENDING_DISTANCE
from ckopt.search.domain import SAME_BASIN_DISTANCE, Domain
from ckopt.search.history import History

#: A basin is paused once it expects to gain less than this share of what the search has gained. Its estimate is high
#: near the bottom, so the first three digits are then mostly found, and a deeper basin is worth more than further ones.
PAUSE_THRESHOLD = 0.015
#: A descent along limits creeps, so its steps understate what it has left to gain. It is paused at this share instead.
PAUSE_THRESHOLD_AT_LIMITS = 5e-5
#: That threshold falls by a factor of e once so many steps per input have found no deeper basin, and then ever faster.
#: So the best basin is polished in the end.
PATIENCE = 6.0
#: Only a function with several basins needs a second one, and those are narrower than the box. So later basins start
#: with at most this radius.
LATER_RADIUS = INITIAL_RADIUS / 2
#: The most basins that are kept open. The least promising one makes room for a new one.
MAX_OPEN_BASINS = 8


class Basins:
    """The leader is the basin of the best result. The others are challengers, which get steps if they can catch up."""

    basin_type = Basin

    def __init__(self, start_size: int) -> None:
        self.start_size = start_size
        self.open: list[Basin] = []
        self.leader: Basin | None = None  #: It stays the leader after it has finished, until another is better.
        self.fruitless_steps = 0  #: results of other basins and of exploring since the lead last changed
        self.polishing = False  #: whether the leader goes on only because the threshold has fallen

    def choose(self, history: History, domain: Domain) -> Basin | None:
        """The basin with the best prospect; or None if exploring promises more than any."""
        self._follow_best(history, domain)
        self._close_spent(history, domain)
        prospects = [-np.inf if basin.is_full else self._prospect(basin, history) for basin in self.open]
        follows_limits = len(history.columns) > history.objectives and not domain.discrete
        log_pause = np.log(PAUSE_THRESHOLD_AT_LIMITS if follows_limits else PAUSE_THRESHOLD)
        threshold = log_pause - (self.fruitless_steps / (PATIENCE * domain.d)) ** 2
        if max(prospects, default=-np.inf) <= threshold:
            return None
        chosen = self.open[int(np.argmax(prospects))]
        if chosen is self.leader:
            self.polishing = bool(max(prospects) < log_pause)
        return chosen

    def count_result(self, basin: Basin | None) -> None:
        """A result has come for a basin, or for the explorer."""
        if basin is not self.leader:
            self.fruitless_steps += 1
        elif self.polishing:  # Each step of polishing uses up one of the others, so it gets at most half of all.
            self.fruitless_steps = max(self.fruitless_steps - 1, 0)

    def open_at(self, row: int, history: History, domain: Domain, radius: float = INITIAL_RADIUS) -> Basin:
        """A new basin, which starts from what the leader has learnt of the problem's shape."""
        basin = self.basin_type(row, radius, history, domain)
        if self.leader:
            basin.inherit(self.leader)
        self.add(basin, history)
        return basin

    def add(self, basin: Basin, history: History) -> None:
        if len(self.open) >= MAX_OPEN_BASINS:
            challengers = [other for other in self.open if other is not self.leader]
            weakest = min(challengers, key=lambda other: (isinstance(other, Funnel), self._prospect(other, history)))
            self.open.remove(weakest)
        self.open.append(basin)

    def _prospect(self, basin: Basin, history: History) -> float:
        """The logarithm of its expected improvement on the best result of all, as a share of `_scale`.

        What a descent has left to gain is taken to be exponentially distributed, with a mean of one present step's gain
        for each input. So the chance of making up a gap is exp(-gap / that mean).
        """
        if self._is_on_trial(basin) or basin.log_gain_sum == np.inf:
            return np.inf
        if history.violation[basin.best_row] > 0:  # Its gain is the chance of a feasible result.
            return basin.log_gain_sum
        # With only a few inputs, the models rest on so few results that a descent is given the benefit of more steps.
        log_left_to_gain = basin.log_gain_sum + np.log(max(basin.n_inputs, 5))
        return log_left_to_gain - np.log(self._scale(history)) - self._gap_in_gains(basin, history)

    def _is_on_trial(self, basin: Basin) -> bool:
        """A funnel runs to its end. A challenger's first models say too little, so it first gets a step an input."""
        return isinstance(basin, Funnel) or (basin is not self.leader and basin.n_told < basin.n_inputs)

    def _gap_in_gains(self, basin: Basin, history: History) -> float:
        gap = history.Y[basin.best_row, 0] - history.Y[history.best, 0]
        with np.errstate(over="ignore"):
            return float(gap * np.exp(min(-basin.log_gain_sum, 700.0))) / basin.n_inputs if gap > 0 else 0.0

    def _scale(self, history: History) -> float:
        """The gain over a typical first result; or the best value itself if that is less, as for a misfit near 0."""
        best_value = history.Y[history.best, 0]
        values = np.sort(np.append(self._first_values(history), best_value))
        gained = abs(values[len(values) // 2] - best_value)
        if history.noisy or best_value == 0:
            return max(gained, 1e-300)
        return max(min(gained, abs(best_value)), 1e-300)

    def _first_values(self, history: History) -> Array:
        """As many as the start has designs. Failures give none, so the rows that hold them may reach further."""
        count = max(self.start_size, 3)
        return history.Y[history.having(0, end=count + len(history.failures))[:count], 0]

    def _follow_best(self, history: History, domain: Domain) -> None:
        """See that the best result has a basin, whoever proposed it, and make that the leader."""
        row, leader = history.best, self.leader
        if leader is None:
            # The first region is smaller if the first results lie close together, as around a given design.
            spread = float(np.sqrt(np.mean((history.U - history.U[row])[:, : domain.d - domain.pinned] ** 2)))
            radius = min(INITIAL_RADIUS, EXPANSION * spread)
            if spread <= PENDING_DISTANCE:  # The results are as good as repeats, and say nothing of the scale.
                radius = INITIAL_RADIUS
            self.leader = self.open_at(row, history, domain, radius)
            return
        if row == leader.best_row:
            if leader not in self.open and not leader.finished:  # A late result has given it something to go on with.
                self.add(leader, history)
            return
        owner = next((basin for basin in self.open if basin.best_row == row), None)
        step = history.U[row] - history.U[leader.best_row]
        distance = np.inf if step[~domain.ordered].any() else leader.region.length(step)  # Another category is far.
        if owner is None and leader in self.open and distance <= leader.region.radius:
            leader.best_row, leader.region.centre, leader.log_gain_sum = row, row, np.inf
            return
        if owner is None:
            owner = self.open_at(row, history, domain, min(max(leader.region.radius, distance / 2), LATER_RADIUS))
        self.leader, self.fruitless_steps = owner, 0

    def _close_spent(self, history: History, domain: Domain) -> None:
        for basin in list(self.open):
            if basin.finished or (basin is not self.leader and self._is_beaten(basin, history)):
                self.open.remove(basin)
                if isinstance(basin, Funnel):
                    self.open_at(basin.region.centre, history, domain, basin.region.radius)

    def _is_beaten(self, basin: Basin, history: History) -> bool:
        """Whether a challenger has run into a better basin, or has no real chance of catching up."""
        if isinstance(basin, Funnel):
            return False
        for row in (history.best, *(other.best_row for other in self.open)):
            near = np.abs(history.U[row] - history.U[basin.best_row]).max() < SAME_BASIN_DISTANCE
            if near and history.better(row, basin.best_row):
                return True
        if history.violation[basin.best_row] > 0:  # Where a feasible design is known, it gets three steps an input.
            return len(history.front) > 0 and basin.n_told > 3 * basin.n_inputs
        if self._is_on_trial(basin):
            return False
        chance_to_catch_up = np.exp(-self._gap_in_gains(basin, history))
        return bool(chance_to_catch_up < ROUNDING)
