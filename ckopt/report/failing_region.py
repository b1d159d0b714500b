"""Where in the space runs fail, if their failures depend on the design."""

from typing import Any, NamedTuple

import numpy as np

from ckopt.common.arrays import Array, Mask, one_thread
from ckopt.kriging.bowl import Bowl
from ckopt.kriging.classifier import classify
from ckopt.kriging.posterior import Posterior
from ckopt.report.trials import every_nth
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: Fewer failed trials than this outline no region.
MIN_FAILURES = 3
#: The classifier sees up to this many failed trials, and as many complete ones.
MAX_OF_EACH_KIND = 150
#: The page speaks of a region only if that explains the failures better than chance does, by this log probability.
MIN_EVIDENCE = 2.0
#: A design is beside a failed one if no input differs by more than this share of its range.
BESIDE_SHARE = 0.05


class FailingRegion(NamedTuple):
    study: Study
    classifier: Posterior  #: Its mean is above 0 where runs are expected to fail.
    failed: list[Trial]
    failed_points: Array

    def contains(self, codes: Array) -> Mask:
        return self.classifier.predict(self.study.space.encode(codes))[0] > 0

    def failures_beside(self, trial: Trial) -> list[tuple[Trial, float]]:
        """Return the failed trials beside a trial, the nearest first, each with its distance as a share of a range."""
        distances = np.abs(self.failed_points - self.study.space.encode(self.study.codes(trial))).max(axis=1)
        nearest = np.argsort(distances, kind="stable")[:MAX_OF_EACH_KIND]
        return [(self.failed[row], float(distances[row])) for row in nearest if distances[row] <= BESIDE_SHARE]

    def exported(self) -> dict[str, Any]:
        """Return the classifier in the form that `assets/model.js` predicts from. Its kernel bends no input."""
        kernel = self.classifier.hyper.kernel
        assert isinstance(kernel, Bowl)
        numbers = {name: getattr(kernel, name) for name in ("centre", "sharpness", "plane", "quadratic", "round")}
        weights = {"alpha": self.classifier.alpha, "trend": float(self.classifier.trend)}
        return numbers | weights | {"scales": kernel.jacobian.diagonal(), "sites": self.classifier.Z}


def failing_region(study: Study, trials: list[Trial]) -> FailingRegion | None:
    """Return None if hardly any run failed, or if runs seem to fail by chance."""
    failed = [trial for trial in trials if trial.state == "failed" and study.inside(trial)]
    if len(failed) < MIN_FAILURES:
        return None
    complete = [trial for trial in trials if trial.state == "complete" and study.inside(trial)]
    if not complete:
        return None
    seen = every_nth(failed, MAX_OF_EACH_KIND) + every_nth(complete, MAX_OF_EACH_KIND)
    points, labels = study.space.encode(study.codes(*seen)), np.array([trial.state == "failed" for trial in seen])
    with one_thread():
        classifier = classify(points, labels, np.full(points.shape[1], 0.5), MIN_EVIDENCE)
    if classifier is None:
        return None
    return FailingRegion(study, classifier, failed, study.space.encode(study.codes(*failed)))
