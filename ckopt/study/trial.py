"""One evaluation of one design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ckopt.space.encoding import as_array


@dataclass
class Trial:
    """A design and what became of it. The optimizer keeps it up to date; treat it as read-only.

    Attributes
    ----------
    id : int
        Its place in ``Optimizer.trials``.
    params : dict
        The design, by name.
    source : str
        What proposed it: "design", "global", "focus", "trend", "queued" or "observed".
    state : str
        "pending", "complete", "failed", "abandoned" or "retracted".
    value : float, list of float, or None
        The objective as told; a list if there are several.
    constraints : list of float
        As told. Each holds at or below 0.
    noise_sd : float, list of float, or None
        As told.
    reason : str or None
        Why it failed, or was abandoned or retracted.
    started, finished : float or None
        When it was asked for and when it ended, in seconds since the epoch.
    """

    id: int
    params: dict[str, Any]
    source: str
    state: str = "pending"
    value: Any = None
    constraints: list[float] = field(default_factory=list)
    noise_sd: Any = None
    reason: str | None = None
    started: float | None = field(default=None, compare=False, repr=False)
    finished: float | None = field(default=None, compare=False, repr=False)

    @property
    def x(self) -> np.ndarray:
        """The design's values in declared order."""
        return as_array(self.params)

    @property
    def feasible(self) -> bool:
        """Whether it is complete and every returned constraint holds."""
        return self.state == "complete" and all(g <= 0 for g in self.constraints)
