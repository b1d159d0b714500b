"""Numbers and lists as people read them."""

import math
from typing import Any

import numpy as np

SIGNIFICANT_DIGITS = 5
#: A 95 % interval reaches this many standard deviations to either side.
SDS_95 = 1.96
#: A value below this share of others of its kind is a zero with a rounding error.
ROUNDING_SHARE = 1e-12


def brief(value: Any, unit: str | None = None) -> str:
    """Format a value to five digits, with its unit. A curve is described by its length and its range."""
    if isinstance(value, np.ndarray | list):
        finite = np.asarray(value)[np.isfinite(value)]
        span = f" from {brief(float(finite.min()))} to {brief(float(finite.max()), unit)}" if len(finite) else ""
        return f"{len(value)} values{span}"
    if isinstance(value, float):
        is_long_integer = 10**SIGNIFICANT_DIGITS <= abs(value) < 1e7
        text = f"{value:.0f}" if is_long_integer else f"{value:.{SIGNIFICANT_DIGITS}g}"
    else:
        text = "" if value is None else str(value)
    return f"{text} {unit}" if unit and text else text


def round_to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def without_rounding_error(value: float, size: float) -> float:
    """Return 0 for a value such as cos(π/2), which is nothing beside others of that `size`."""
    return 0.0 if abs(value) < ROUNDING_SHARE * size else value


def rough(value: float, unit: str | None = None) -> str:
    """Format an estimate or a difference, of which two digits are enough."""
    return brief(round_to_digits(value, 2), unit)


def from_to(low: float, high: float, unit: str | None = None) -> str:
    """Format an interval. Its ends keep two digits of their difference, however narrow that is."""
    if not high > low:
        return f"{brief(low)} to {brief(high, unit)}"
    size = max(abs(low), abs(high))
    digits = max(math.floor(math.log10(size)) - math.floor(math.log10(high - low)) + 2, 3)
    text = f"{round_to_digits(low, digits):.15g} to {round_to_digits(high, digits):.15g}"
    return f"{text} {unit}" if unit else text


def percent(share: float) -> str:
    if 0.99 < share < 1:
        return "over 99 %"
    return "under 0.01 %" if 0 < share < 1e-4 else f"{rough(100 * share)} %"


def listed(words: list[str], most: int = 4) -> str:
    """Join words as a sentence does: "a, b and c", or "a, b, c and 7 more"."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
