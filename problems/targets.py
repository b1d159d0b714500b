"""The score of a run on a real problem: how many of the first three digits it finds, and how early."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .problem import Array

#: Gaps to reach, as shares of the way from the best known value to a poor result.
TARGETS = np.logspace(0, -3, 13)
REFERENCES = Path(__file__).with_name("references.json")


@cache
def references() -> dict[str, list[float]]:
    """For each real problem, the best known value and a poor result."""
    return dict(json.loads(REFERENCES.read_text("utf-8")))


def budget_for(inputs: int) -> int:
    return 100 if inputs <= 10 else 200


def checkpoints(budget: int) -> list[int]:
    """A quarter, a half and all of a budget."""
    return [max(budget // 4, 1), max(budget // 2, 1), budget]


def reached(regrets: ArrayLike, poor: float) -> Array:
    """The share of the targets that each regret meets, where `poor` is the regret of a poor result."""
    return np.mean(np.asarray(regrets)[..., None] <= poor * TARGETS, axis=-1)
