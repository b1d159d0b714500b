"""Fronts of minimized objectives, and the boxes that a front leaves to win."""

import numpy as np

from ckopt.common.arrays import Array, Index


def non_dominated(F: Array) -> Index:
    """Rows that no other beats, in order. Of equal rows, the first."""
    if F.shape[1] == 1:
        return F.argmin(axis=0)
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    distinct = np.unique(F, axis=0, return_index=True)[1]
    return np.sort(distinct[NonDominatedSorting().do(F[distinct], only_non_dominated_front=True)])


def hypervolume(F: Array, reference: Array) -> float:
    """The volume between the rows and a reference point."""
    from pymoo.indicators.hv import HV

    return float(HV(ref_point=reference)(F)) if len(F) else 0.0


def open_boxes(front: Array, floor: Array, reference: Array) -> tuple[Array, Array]:
    """Lower and upper corners of disjoint boxes that fill what the front does not dominate."""
    low, high = floor[None], reference[None]
    for point in front[np.argsort(front[:, 0])]:
        hit = (high > point).all(axis=1)
        lows, highs = [low[~hit]], [high[~hit]]
        low, high = low[hit], high[hit]
        for axis, value in enumerate(point):
            below = low[:, axis] < value
            lows.append(low[below])
            highs.append(high[below])
            highs[-1][:, axis] = value
            low[below, axis] = value
        low, high = np.concatenate(lows), np.concatenate(highs)
    return low, high
