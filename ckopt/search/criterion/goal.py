"""What a point must improve on: one value, or a front within a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.acquisition import Goal, HypervolumeImprovement, Predictor
from ckopt.search.criterion.pareto import non_dominated
from ckopt.search.history import History
from ckopt.search.warp import Warp

#: By number of objectives, the most front points that one step looks at. The boxes grow quickly with them.
WINDOW = {2: 150, 3: 80, 4: 30}
#: How far the frame reaches behind the front and ahead of it, in units of the front's extent.
BEHIND, AHEAD = 0.1, 0.05
#: In the same units, a gain below this share of the loss that comes with it is no real trade-off.
TRADE_OFF = 0.1
#: The share of steps whose frame is as wide as the results, so that a front that is still one corner can spread.
WIDE = 0.4
#: The most pending points, and failures, that a model takes at their predicted values.
BELIEVED = 64


@dataclass
class Frame:
    """The part of objective space that one step cares for."""

    floor: Array
    reference: Array
    centre: Array  #: a front point; a large front is seen through a window around it

    @classmethod
    def drawn(cls, history: History, row: int, warps: Sequence[Warp], rng: np.random.Generator) -> "Frame | None":
        """On the scales of `warps`. A single objective needs none."""
        if history.objectives == 1 or not len(history.front):
            return None
        front = history.Y[history.front, : history.objectives]
        # Later results crowd the front found so far, so the first ones get a say of their own in what is poor.
        samples = history.Y[:: history.n // 500 + 1], history.Y[:20]
        worst = np.max([np.nanquantile(np.vstack([front[:1], Y[:, : history.objectives]]), 0.9, 0) for Y in samples], 0)
        breadth = np.maximum(worst - front.min(axis=0), np.ptp(front, axis=0))
        breadth = np.where(breadth > 0, breadth, 1.0)
        scaled = front / np.maximum(np.ptp(front, axis=0), 1e-6 * breadth)
        # A point that wins a hair in one objective and loses much in another must not set the frame.
        proper = front[non_dominated(scaled + TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
        extent = np.maximum(np.ptp(proper, axis=0), 0.01 * breadth)
        corners = np.array(
            [front.min(axis=0) - AHEAD * extent, proper.max(axis=0) + BEHIND * extent, history.Y[row, : len(worst)]]
        )
        if rng.random() < WIDE or len(proper) <= history.objectives:
            corners[:2] = front.min(axis=0) - AHEAD * breadth, np.maximum(corners[1], worst)
        floor, reference, centre = np.transpose([warp(column) for warp, column in zip(warps, corners.T, strict=False)])
        return cls(floor, np.maximum(reference, floor + 1e-9 * (1 + np.abs(floor))), centre)


def credible(constraints: Sequence[Predictor], U: Array) -> Mask:
    """Of points that were feasible as measured, those that the models think so too; else the nearest to that."""
    worst = np.zeros(len(U))
    for model in constraints:
        mean, variance = model.predict(U)
        worst = np.maximum(worst, (mean / np.sqrt(variance)).reshape(len(U), -1).max(axis=1) - 0.1)
    return worst <= worst.min()


def goal_from(
    reached: Array,
    frame: Frame | None,
    objectives: Sequence[Predictor],
    constraints: Sequence[Predictor],
    waiting: Array,
) -> Goal:
    """From the values reached, and those expected of pending points that look feasible."""
    if not len(reached):
        return None
    for model in constraints:
        waiting = (
            waiting[(model.predict(waiting)[0].reshape(len(waiting), -1) <= 0).all(axis=1)] if len(waiting) else waiting
        )
    if len(waiting):
        reached = np.vstack([reached, np.transpose([model.predict(waiting)[0] for model in objectives])])
    if frame is None:
        return float(reached.min())

    floor, reference, most = frame.floor, frame.reference, WINDOW[reached.shape[1]]
    front = reached[(reached < reference).all(axis=1)]
    if len(front) > most:
        near = front[np.argsort(np.abs((front - frame.centre) / (reference - floor)).max(axis=1))[:most]]
        margin = 1e-9 * (reference - floor)
        floor = np.where(near.min(axis=0) > front.min(axis=0), near.min(axis=0), floor)
        reference = np.where(near.max(axis=0) < front.max(axis=0), near.max(axis=0) + margin, reference)
        front = np.maximum(front[(front < reference).all(axis=1)], floor + margin / 2)
    floor = np.minimum(floor, front.min(axis=0, initial=np.inf) - 1e-10 * (reference - floor))
    return HypervolumeImprovement(front[non_dominated(front)] if len(front) else front, floor, reference)
