"""One cluster of the search: the results around a local best, their models, and a trust region to descend in."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.bowl import LENGTH
from ckopt.kriging.posterior import Posterior
from ckopt.search.basins.members import Members
from ckopt.search.basins.region_search import SAMPLE_CANDIDATES, RegionSearch
from ckopt.search.basins.trust_region import ROUNDING, TrustRegion
from ckopt.search.basins.valley import rounder_frame
from ckopt.search.criterion.maximize import FINALISTS, PENDING_DISTANCE, Offer
from ckopt.search.domain import Domain
from ckopt.search.history import History, squared_lengths
from ckopt.search.models.local import LocalModels

#: A step that breaks a limit or fails is the price of following an edge, or of looking for the feasible region. So it
#: counts as only this share of a miss.
INFEASIBLE_MISS = 0.2
#: Local EI is noisy, so we keep a running sum in which each older value is multiplied by this.
GAIN_DECAY = 0.5
#: After a round's first design, so many more are tops of the models. Each of those costs a climb, so the rest are
#: samples of the ground around the first one, which the next round's models need.
TOPS_PER_ROUND = 8
#: The standard deviation of those samples, as a multiple of the first design's step: on a smooth function, and on a
#: rough one. Among kinks, close samples would show each round's model less than the last, and its steps would dwindle.
SAMPLE_SPREAD = (0.3, 2.0)
#: A function counts as wholly rough once its model's leave-one-out errors are this share of the values' spread.
ROUGH_ERROR = 0.4
#: The samples' standard deviation is at most this share of the region's size. Wider ones would hide the nearest dip.
MAX_SAMPLE_SPREAD = 0.12
#: The standard deviation of a sample that is to show the whole region, as a share of its size.
REGION_SPREAD = 0.3
#: The region widens while the model varies across it by fewer standard deviations of the fitted noise than this.
MIN_SIGNAL_TO_NOISE = 4.0
#: A model has found ripples if its length scale is under this share of its rows' spread, or its nugget is above this.
RIPPLE_LENGTH, RIPPLE_NUGGET = 0.22, 0.1
#: A step of under this share of the radius leaves the rest of the region unexplored.
SHORT_STEP = 0.12


@dataclass
class Step:
    """What a basin must remember of a design that it has proposed, to judge the result."""

    basin: "Basin"
    centre: int
    radius: float
    place: int  #: in its round, from 0
    n_pending: int  #: the basin's designs that were being run at the time, this one included


class Basin:
    """Descends from one result, for as long as it is asked. Between asks it is paused, and loses nothing.

    It works in rounds. A round is the designs that come from one fit of its models: one design, or a whole batch.
    """

    def __init__(self, row: int, radius: float, history: History, domain: Domain) -> None:
        self.best_row = row
        ordered = domain.ordered & domain.active(history.U[row])
        self.region = TrustRegion(row, radius, ordered, np.eye(domain.d), domain.d)
        self.members = Members(domain, history.n)
        self.models = LocalModels(domain)
        #: The logarithm of the running sum of its EI, in the user's units; or of its chances of a feasible result,
        #: while it has none. It is infinite until the first offer, so that the basin gets to make one.
        self.log_gain_sum = np.inf
        self.finished = False
        self.blocked = False  #: whether all that it could propose is being run
        self.n_pending = self.n_told = self.n_rounds = 0
        self.rows: Index = np.array([row])  #: of its last fit, with the centre first
        self.centre_at_fit = -1
        self.n_new = 0  #: its own results that were new at its last fit
        self.n_results_at_fit, self.n_told_at_fit = -1, 0
        self.place = 0  #: of the next design in its round
        self.top = history.U[row]  #: the first design of the round
        self.relative_error: float | None = None  #: of its last fit, once a sample has needed that

    @property
    def n_inputs(self) -> int:
        return self.region.n_inputs

    @property
    def is_full(self) -> bool:
        """A round can use twice the designs that a slope needs. The rest of a batch goes elsewhere."""
        return self.blocked or self.n_pending > 2 * (self.n_inputs + 1)

    def inherit(self, other: "Basin") -> None:
        """Start from what another basin has learnt of the problem's shape."""
        self.models.inherit(other.models)
        self.region.metric = other.region.metric

    def offer(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        """A point of its trust region, with the expected improvement on its own best result; None once it is spent."""
        if history.n_all_levels != self.n_results_at_fit and self._may_refit():
            self._fit(history, domain)
            self.n_results_at_fit, self.n_told_at_fit, self.place = history.n_all_levels, self.n_told, 0
        if self.finished:
            return None
        search = self._search(history, domain, rng)
        offer = self._next_design(search)
        if offer is None:
            if self.n_pending:
                self.blocked = True
            else:
                self.finished = True
            return None
        # With no feasible result, the gain is the chance of one, which has no unit.
        log_gain = offer.log_gain + (search.models.log_unit if len(search.contenders) else 0.0)
        if self.place == 0:
            self.top = offer.u
            self._add_gain(log_gain)
        return Offer(offer.u, log_gain, search.models, "focus")

    def _add_gain(self, log_gain: float) -> None:
        """A round with several results for each input has learnt as much as several rounds, and so decays as much."""
        earlier = -np.inf
        if np.isfinite(self.log_gain_sum):
            earlier = self.log_gain_sum + np.log(GAIN_DECAY) * max(self.n_new / self.n_inputs, 1.0)
        self.log_gain_sum = float(np.logaddexp(log_gain, earlier))

    def asked(self) -> Step:
        """Its last offer has been taken."""
        self.n_pending, self.place = self.n_pending + 1, self.place + 1
        return Step(self, self.region.centre, self.region.radius, self.place - 1, self.n_pending)

    def released(self) -> None:
        """One of its designs is pending no more. If that has left it with none, the next design begins a round."""
        self.n_pending, self.blocked = self.n_pending - 1, False
        if not self.n_pending:
            self.place = 0

    def learn(self, row: int, step: Step, history: History) -> None:
        """Hear the result of one of its own steps."""
        self.n_told += 1
        self._move_region(row, step, history)
        if history.better(row, self.best_row):
            if history.violation[self.best_row] == 0:
                # A gain that really came is the least to expect of the next step.
                self.log_gain_sum = max(self.log_gain_sum, np.log(history.Y[self.best_row, 0] - history.Y[row, 0]))
            elif history.violation[row] == 0:  # Its gains were chances of feasibility until now.
                self.log_gain_sum = np.inf
            self.best_row, self.finished = row, False

    def _move_region(self, row: int, step: Step, history: History) -> None:
        """Rounds count, not results: the misses of a whole batch shrink the region little more than one would."""
        if history.better(row, self.region.centre):
            self.region.centre = row
            self.region.expand(history.U[row] - history.U[step.centre], step.radius)
        elif step.centre == self.region.centre:
            self.region.contract((1.0 if history.violation[row] == 0 else INFEASIBLE_MISS) / step.n_pending)

    def _may_refit(self) -> bool:
        """With many workers, results come one by one. A success then ends a round at once.

        After misses, the round goes on until it has replaced a third of the pending designs, which saves fits.
        """
        return self.region.centre != self.centre_at_fit or self.place >= self.n_pending / 3

    def _fit(self, history: History, domain: Domain) -> None:
        self.n_new = self.n_told - self.n_told_at_fit
        self.rows = self._rows(history)
        self.models.fit(history, self.rows, domain, thorough=self.n_new > 1)
        self.region.metric, self.relative_error = self.models.metric, None
        # Next to a limit, the valley to follow is that limit's edge, of which the objective's curvature says nothing.
        next_to_limit = (history.Y[self.rows[: self.n_inputs + 1], history.objectives :] > 0).any()
        if 0 not in self.models.through_outputs and not next_to_limit:
            self.models.frame = rounder_frame(self.models.own[0], self.region.ordered, max(self.n_new, 1))
        if history.noisy and history.violation[self.region.centre] == 0:
            self._recentre_under_noise(history, domain)
        self.centre_at_fit, self.n_rounds = self.region.centre, self.n_rounds + 1
        self.finished = self.region.converged or self._is_flat(history)

    def _recentre_under_noise(self, history: History, domain: Domain) -> None:
        """The centre is the result that the models think best, not the luckiest."""
        models, feasible = self.models.models(history, domain), self.rows[history.violation[self.rows] == 0]
        feasible = feasible[models.credible(history.U[feasible])]
        self.region.centre = int(feasible[models.means(history.U[feasible]).argmin()])

    def _rows(self, history: History) -> Index:
        return self.members.around(self.region.centre, self.region.metric, self.region.radius, history)

    def _is_flat(self, history: History) -> bool:
        """Whether enough results for a model agree with the best one to rounding."""
        value = history.Y[self.best_row, 0]
        agreeing = np.sum(np.abs(history.Y[self.rows, 0] - value) <= ROUNDING * abs(value))
        return bool(history.violation[self.best_row] == 0 and agreeing > 2 * self.n_inputs)

    def _search(self, history: History, domain: Domain, rng: np.random.Generator) -> RegionSearch:
        models, box = self.models.models(history, domain), self.region.box(history.U[self.region.centre])
        contenders = history.U[self._contenders(history)]
        return RegionSearch(models, self.models.own[0], box, self.region.radius, contenders, history, domain, rng)

    def _contenders(self, history: History) -> Index:
        """The few feasible rows that the models may think best. Under declared noise, that is the centre."""
        if history.violation[self.region.centre] > 0:
            return self.rows[:0]
        if history.noisy:
            return np.array([self.region.centre])
        feasible = self.rows[history.violation[self.rows] == 0]
        return feasible[np.argsort(history.Y[feasible, 0], kind="stable")[:8]]

    def _next_design(self, search: RegionSearch) -> Offer | None:
        """A round has the top of EI, the top of the mean, the tops of some random draws, and then only samples."""
        if self.place == 0:
            return self._first_of_round(search)
        if self.n_pending > TOPS_PER_ROUND:
            offer = self._sample(search)
        elif self.place == 1:
            offer = search.top_of_mean(search.models)
        else:
            offer = search.top_of_draw(self.top)
        return offer or search.top_of_ei(search.candidates(), self._pending_nearby(search.history))

    def _first_of_round(self, search: RegionSearch) -> Offer | None:
        candidates = search.candidates()
        if self._is_hidden_by_noise(candidates):
            self.region.widen()  # This acts from the next ask on. Misses would only shrink it onto a lucky result.
        offer = search.top_of_ei(candidates, self._pending_nearby(search.history))
        if offer and len(search.contenders) and self._is_creeping(offer.u - search.box.origin):
            wider = search.sample(offer.u, REGION_SPREAD) or offer
            return Offer(wider.u, offer.log_gain)
        return offer

    def _is_hidden_by_noise(self, U: Array) -> bool:
        """Whether the objective varies little over these designs, beside the noise or ripple that its model finds."""
        if 0 in self.models.through_outputs:
            return False
        model = self.models.own[0]
        return bool(np.ptp(model.predict(U)[0]) < MIN_SIGNAL_TO_NOISE * np.sqrt(model.typical_noise))

    def _is_creeping(self, step: Array) -> bool:
        """Whether to take a geometry step, as cobyqa does, in place of a top that lies very near the centre.

        On ripples, short steps give a model that knows only the ripples, and that again proposes short steps. So two
        rounds in three then sample the whole region, which shows the slope under the ripples.
        """
        if self.n_rounds % 3 == 0 or 0 in self.models.through_outputs:
            return False
        hyper = self.models.own[0].hyper
        rippled = hyper.kernel.theta[LENGTH] < np.log(RIPPLE_LENGTH) or hyper.nugget > RIPPLE_NUGGET
        return bool(rippled and 0 < self.region.length(step) < SHORT_STEP * self.region.radius)

    def _sample(self, search: RegionSearch) -> Offer | None:
        """A design around the round's first one. Their spread along its step makes the round a line search too."""
        middle = self.top + search.rng.normal() * (self.top - search.box.origin)
        step = search.box.coordinates(self.top)
        length = float(np.linalg.norm(step)) / np.sqrt(max(len(step), 1))
        if self.relative_error is None:
            self.relative_error = _relative_error(search.value_model)
        smooth, rough = SAMPLE_SPREAD
        multiple = np.clip(rough * self.relative_error / ROUGH_ERROR, smooth, rough)
        spread = float(np.clip(multiple * length, PENDING_DISTANCE, MAX_SAMPLE_SPREAD))  # Closer ones would be repeats.
        # Choosing among many would bias the samples, but it takes many to find one that is likely to be feasible.
        return search.sample(middle, spread, SAMPLE_CANDIDATES if search.models.constraints else FINALISTS)

    def _pending_nearby(self, history: History) -> Array:
        """Those within three times the typical distance of the cluster's rows."""
        if not history.pending:
            return history.waiting
        centre, metric = history.U[self.region.centre], self.region.metric
        mean_square = float(squared_lengths(history.U[self.rows] - centre, metric).mean()) or 1.0
        return history.nearest_pending(centre, metric, 3.0**2 * mean_square)


def _relative_error(model: Posterior) -> float:
    """The spread of its leave-one-out errors over that of the values, on the third of its rows nearest the centre."""
    count = max(len(model.Z) // 3, 4)
    return float(np.std(model.leave_one_out()[0][:count]) / (np.std(model.sample.y[:count]) + 1e-300))
