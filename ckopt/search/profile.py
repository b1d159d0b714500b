"""Steps at a condition that is given: some coordinates are fixed, and the best setting of the others is sought.

The best result so far may only have had the luckiest condition. So a step seeks the improvement on the best that the
models expect at its own condition, as Ginsbourger's profile expected improvement does.
"""

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.search.basins.members import Members
from ckopt.search.criterion.acquisition import RECENT_RESULTS, Acquisition
from ckopt.search.criterion.box import Box
from ckopt.search.criterion.maximize import CANDIDATES, CLIMB_STEPS, Maximizer, Offer
from ckopt.search.domain import Domain
from ckopt.search.front import Front
from ckopt.search.history import History, squared_lengths
from ckopt.search.models.local import LocalModels
from ckopt.search.models.models import Models
from ckopt.search.models.surrogates import CLUSTER_SIZE
from ckopt.search.whole_box import WholeBox

#: With so little of its standard deviation, the top of EI is the best of the model's mean.
GREEDY_SD_FACTOR = 1e-3
#: The best settings of earlier results that are among a step's candidates.
KNOWN_SETTINGS = 8


class ProfileModels:
    """The models for a condition: those of one cluster around its best setting, which at first holds all results."""

    def __init__(self, domain: Domain, whole_box: WholeBox | None) -> None:
        """In the textbook loop, the models are those of the `whole_box`."""
        self.whole_box, self.local = whole_box, LocalModels(domain)
        self.rows: Index = np.empty(0, dtype=np.intp)  #: of the cluster
        self.n_at_fit, self.condition_at_fit = -1, np.empty(0)

    def at(self, history: History, domain: Domain, rng: np.random.Generator) -> Models:
        condition = domain.snap(np.full((1, domain.d), 0.5))[0]
        has_moved = len(self.rows) < history.n and not np.array_equal(condition, self.condition_at_fit)
        if history.n_all_levels != self.n_at_fit or has_moved:
            members = Members(domain, first_row=0, least_size=CLUSTER_SIZE)
            self.rows = members.around(self._centre(history, domain, rng), self.local.metric, 0.0, history)
            if self.whole_box is None:
                self.local.fit(history, self.rows, domain, thorough=history.n_all_levels > self.n_at_fit + 1)
            self.n_at_fit, self.condition_at_fit = history.n_all_levels, condition
        return self._last(history, domain, rng)

    def _last(self, history: History, domain: Domain, rng: np.random.Generator) -> Models:
        return self.whole_box.models(history, domain, rng) if self.whole_box else self.local.models(history, domain)

    def _centre(self, history: History, domain: Domain, rng: np.random.Generator) -> int:
        """The result that is nearest to the best setting for the condition, by the last models."""
        if self.n_at_fit < 0:
            best = domain.snap(history.U[[history.incumbent]].clip(0.0, 1.0))[0]
        else:
            best = _ranked(self.settings(history, domain), self._last(history, domain, rng))[0]
        complete = history.complete_rows()
        complete = complete[~history.failed(complete)]
        return int(complete[squared_lengths(history.U[complete] - best, self.local.metric).argmin()])

    def settings(self, history: History, domain: Domain) -> Array:
        """The designs of the cluster's results, moved to the condition."""
        return domain.snap(history.U[self.rows[~history.failed(self.rows)]].clip(0.0, 1.0))

    def noise(self, history: History) -> float:
        return self.local.own[0].typical_noise if history.noisy and self.whole_box is None else 0.0


class Profile:
    """For one objective."""

    def __init__(self, domain: Domain, whole_box: WholeBox | None) -> None:
        self.models = ProfileModels(domain, whole_box)

    def offer(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        models = self.models.at(history, domain, rng)
        settings = _ranked(self.models.settings(history, domain), models)
        best, target = self._best_expected(settings, models, history, domain, rng)
        believed = models.believing(history.nearest_pending(best))
        acquisition = Acquisition(
            believed, target, history.recent_failures(RECENT_RESULTS), noise=self.models.noise(history)
        )
        maximizer = Maximizer(acquisition, history, domain, rng, 3 * CLIMB_STEPS)
        drawn = np.vstack([rng.random((CANDIDATES, domain.d)), domain.mutants(best, 2 * CANDIDATES, rng)])
        start = maximizer.best_of(np.vstack([best, settings[:KNOWN_SETTINGS], domain.snap(drawn)]))
        offer = start and maximizer.from_start(start.u, _everywhere(start.u, domain))
        return offer and Offer(offer.u, offer.log_gain, believed, "global" if self.models.whole_box else "focus")

    def _best_expected(
        self, settings: Array, models: Models, history: History, domain: Domain, rng: np.random.Generator
    ) -> tuple[Array, float | None]:
        """The best setting by the models' means, and its value; which is None if it does not look feasible."""
        start = next((u for u in settings if domain.allows(u)), None)
        start = domain.mended(settings[0]) if start is None else start
        if not domain.allows(start) or not len(values := models.expected_of(start[None])):
            return start, None
        greedy = Acquisition(models, float(values.min()), sd_factor=GREEDY_SD_FACTOR)
        top = Maximizer(greedy, history, domain, rng, 3 * CLIMB_STEPS).from_start(start, _everywhere(start, domain))
        if top and (value := models.expected_of(top.u[None]).min(initial=np.inf)) < values.min():
            return top.u, float(value)
        return start, float(values.min())


class ProfileFront(Front):
    """For several objectives. It improves on the front that the models expect of earlier settings at the condition."""

    def __init__(self, domain: Domain, whole_box: WholeBox | None) -> None:
        super().__init__(domain, whole_box)
        self.models = ProfileModels(domain, whole_box)
        self.settings = np.empty((0, domain.d))

    def _models(self, history: History, domain: Domain, rng: np.random.Generator) -> Models:
        models = self.models.at(history, domain, rng)
        self.rows = self.models.rows[~history.failed(self.models.rows)]
        self.settings, self.population = self.models.settings(history, domain), domain.snap(self.population)
        if domain.known:
            self.settings = self.settings[domain.known.breach(self.settings) <= 0]
        return models

    def _is_partial(self, history: History) -> bool:
        return False

    def _reached(self, models: Models, history: History) -> Array:
        return models.expected_of(self.settings)


def _ranked(U: Array, models: Models) -> Array:
    """Points in order of how far they are expected to break a limit, and then of the first objective."""
    return U[np.lexsort((models.means(U)[:, 0], models.excess(U)))]


def _everywhere(start: Array, domain: Domain) -> Box:
    return Box.between(np.zeros(domain.d), np.ones(domain.d), start, domain.ordered)
