"""What a basin reads from the curvature of its model: a Newton step, and the direction of a narrow valley."""

from typing import cast

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.kriging.bowl import Bowl
from ckopt.kriging.posterior import Posterior
from ckopt.search.criterion.box import Box

#: The share of the way to the model's curvature that the frame goes in one step. One estimate is rough, so many are
#: averaged, as CMA-ES averages its covariance.
LEARNING_RATE = 0.05
#: Curvature below this share of the slope is not believed: on a slope, a valley cannot be told from a plane.
MIN_CURVATURE = 0.25


def newton_steps(model: Posterior, box: Box) -> Array:
    """Newton's step on the mean, once cut and once scaled to fit the box, in the box's coordinates.

    It finds valleys too narrow for any climb.
    """
    kernel = cast(Bowl, model.hyper.kernel)
    gradient, hessian = kernel.curvature(model.Z, model.alpha)
    axes = kernel.jacobian @ box.axes
    values, vectors = np.linalg.eigh(axes.T @ hessian @ axes)
    sizes = np.abs(values) + 1e-14 * np.abs(values).max() + 1e-100
    step = -vectors @ (gradient @ axes @ vectors / sizes)
    step = step + box.coordinates(kernel.centre)  # Under noise, the box's centre may have moved since the fit.
    return np.array([step.clip(-1.0, 1.0), step / max(np.abs(step).max(), 1.0)])


def rounder_frame(model: Posterior, ordered: Mask, n_new: int) -> Array | None:
    """The kernel's frame, moved toward one in which the mean is a round bowl, as far as so many new results warrant."""
    kernel, block = cast(Bowl, model.hyper.kernel), np.ix_(ordered, ordered)
    gradient, hessian = kernel.curvature(model.Z, model.alpha)
    values, vectors = np.linalg.eigh(hessian[block])
    values = np.abs(values) + MIN_CURVATURE * np.linalg.norm(gradient[ordered])
    if not values.max(initial=0.0) > 0:
        return kernel.frame
    logs = np.log(np.maximum(values, 1e-3 * values.max()))
    rate = LEARNING_RATE * min(n_new, 8)  # However large a batch is, it gives only one estimate.
    stretch = (vectors * np.exp(0.5 * rate * (logs - logs.mean()))) @ vectors.T
    # The kernel's weights act after its frame, and the curvature was measured after both.
    weights = kernel.weights[ordered]
    frame = np.eye(len(ordered)) if kernel.frame is None else kernel.frame.copy()
    frame[block] = (stretch * weights / weights[:, None]) @ frame[block]
    return frame if np.abs(frame).max() < 1e5 else kernel.frame  # Beyond that, rounding would spoil the distances.
