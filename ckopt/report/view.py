"""What the sections of one page share."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ckopt.analysis import outlook
from ckopt.analysis.analysis import Analysis
from ckopt.analysis.calibration.fit import Calibration
from ckopt.report import models, trials
from ckopt.report.derived import Derived
from ckopt.report.landmarks import Landmarks, landmarks
from ckopt.report.summary import starting_trial, unit_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial

Found = TypeVar("Found")

#: With fewer results than this, the page has no models.
FEWEST_MODELLED = 3


class Section(NamedTuple):
    title: str
    shown: Mapping[str, Any]  #: the values of its template
    drawn: Mapping[str, Any] = {}  #: what its script reads from `data`


class View:
    """One state of a study. Whatever takes time is worked out once, when a section first needs it."""

    def __init__(self, study: Study, page: Path, runs: Path | None, sensitivity: Sequence[str]) -> None:
        self.study, self.page, self.runs, self.sensitivity = study, page, runs, sensitivity
        self.definition, self.trials, self.front = study.definition, study.trials(), study.front()
        self.start, self.derived = starting_trial(study), Derived(study)
        self.objectives = self.definition.objective_names()
        self.units = [unit_of(study, name) for name in self.objectives]
        #: The best trial, in a study of one objective.
        self.best = self.front[0] if self.front and study.single else None
        self._found: dict[Callable[[View], Any], Any] = {}

    def once(self, find: Callable[["View"], Found]) -> Found:
        """For what one section works out and another one reads too."""
        if find not in self._found:
            self._found[find] = find(self)
        return self._found[find]

    @cached_property
    def landmarks(self) -> Landmarks | None:
        """Of a front of several objectives."""
        return landmarks(self.front, self.definition.signs) if self.front and not self.study.single else None

    @cached_property
    def centre(self) -> Trial | None:
        """The trial that the page opens on: the best, a front's knee, or the nearest to being feasible.

        In a study that learns, it is the nearest to the middle of the space.
        """
        study = self.study
        if not self.definition.learning:
            return self.landmarks.compromise if self.landmarks else outlook.reference(study)
        done = [trial for trial in self.trials if trial.state == "complete" and study.inside(trial)]
        return done[int(np.abs(study.space.encode(study.codes(*done)) - 0.5).sum(axis=1).argmin())] if done else None

    @cached_property
    def distinct(self) -> list[list[Trial]]:
        """The best designs that differ from each other; and the best that are no near copies."""
        return trials.distinct(self.study, self.trials, self.best) if self.best else [[], []]

    @cached_property
    def kept(self) -> list[Trial]:
        """The trials that are drawn and listed."""
        wanted = [*self.front, *self.distinct[0], *filter(None, (self.start, self.centre))]
        return trials.thinned(self.study, self.trials, wanted)

    @cached_property
    def modelled(self) -> list[int]:
        """The results that the page's models are fitted to."""
        if self.centre is None or self.study.tally().results < FEWEST_MODELLED or not self.study.space.d:
            return []
        return models.chosen(self.study, outlook.design_of(self.study, self.centre))

    @cached_property
    def quantities(self) -> list[models.Quantity]:
        return models.quantities(self.study, self.centre, self.modelled) if self.centre and self.modelled else []

    @cached_property
    def fit(self) -> Calibration | str | None:
        """Of a study with measurements; or why there is none yet."""
        if not self.definition.match or not self.study.space.d or self.centre is None:
            return None
        try:
            return Analysis(self.study).fit(self.centre)
        except ValueError as error:
            return str(error)
