"""What a calibration has found: an interval for each parameter, and in words what the measurements leave open."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc, ndtri

from ckopt.analysis.calibration.emulator import CalibrationEmulator
from ckopt.common.arrays import Array
from ckopt.space.encoding import Space
from ckopt.space.parameters import Categorical
from ckopt.study.trial import Trial

DRAWS = 2000
QUANTILES = (0.025, 0.5, 0.975)
#: An interval over this share of a range says nothing, and one over the smaller share says little.
UNDETERMINED_SHARE, WIDE_SHARE = 0.8, 0.15
#: Parameters trade off if a combination of them, each in its standard deviations, has less than this variance. For two
#: of them, that is a correlation above 0.97.
TRADE_OFF_VARIANCE = 0.03
#: A parameter sits on a bound if its median is within this share of its interval from it. For half a bell that is 0.3.
ON_BOUND_SHARE = 0.4
#: The draws fall into separate groups if a gap between them takes this share of their span.
GAP_SHARE = 0.3
#: A misfit is called too large, too small or systematic if chance would give it less often than this.
SIGNIFICANCE = 0.005
#: The model's error matters once it is this many standard deviations of the measurements, at one draw in ten.
NOTABLE_MODEL_ERROR = 0.5
#: Misfits below this share of the greatest measured value are the solver's own errors, and no noise.
EXACT_SHARE = 1e-5
#: The draws are cut off if this share of the designs beside them that fit as well is ruled out.
CUT_OFF_SHARE = 0.15


@dataclass
class Interval:
    """The middle 95 % of one parameter's draws, and their median; or for a category, the share of each choice."""

    low: Any = None
    median: Any = None
    high: Any = None
    shares: dict[str, float] | None = None


@dataclass
class Agreement:
    """One set of measurements beside the best trial, at the values that are no gaps."""

    misfits: Array  #: simulated less measured, in the user's units
    sd: Array  #: as given, or as estimated
    band: Array  #: two rows, between which the true curve lies with a chance of 95 %


@dataclass
class Calibration:
    codes: Array  #: of the draws
    intervals: dict[str, Interval] = field(default_factory=dict)
    agreements: dict[str, Agreement] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)  #: whole sentences
    is_settled: bool = True  #: whether the model of the simulation is sure enough where the values fit
    #: those of the findings which say that the data do not pin down some parameter by itself, within its bounds
    open_questions: list[str] = field(default_factory=list)
    is_adequate: bool = True  #: whether the misfits are no larger, and no more alike, than errors of measurement


def fit_of(emulator: CalibrationEmulator, best: Trial) -> Calibration:
    space, rng = emulator.ledger.definition.space, np.random.default_rng(0)
    fit = Calibration(emulator.draws(DRAWS, rng))
    active, U = ~space.options.idle(fit.codes), emulator.cube.encode(fit.codes)
    shares: dict[str, Array] = {}  # These are the draws of each ordered parameter, as shares of its range.
    for column, (name, (parameter, coordinates)) in enumerate(zip(space.names, space.layout, strict=True)):
        rows = active[:, column]
        if parameter._width and rows.any():
            fit.intervals[name] = _interval(parameter, fit.codes[rows, column])
            if rows.all() and not isinstance(parameter, Categorical):
                shares[name] = U[:, coordinates.start]
            elif not rows.all():
                fit.findings.append(
                    f"{name} is idle in {1 - rows.mean():.0%} of the fits; its interval is of the others."
                )
    is_exact = all(_is_met_exactly(emulator, best))
    if not is_exact and np.quantile(emulator.model.error(U), 0.9) > NOTABLE_MODEL_ERROR:
        fit.is_settled = False
        fit.findings.append("The model of the simulation is still unsure, so further runs may change all of this.")
    fit.open_questions = _about_parameters(shares, space)
    fit.findings += fit.open_questions
    if _is_cut_off(emulator, U, rng):
        fit.findings.append(
            "Limits, known constraints or failing runs cut off values that would fit as well or better."
        )
    if shares and not fit.findings:
        fit.findings.append("The data determine every parameter, and none sits on a bound.")
    _compare_with_measurements(fit, emulator, best, U[:500], rng)
    return fit


def _is_met_exactly(emulator: CalibrationEmulator, best: Trial) -> list[bool]:
    """For each set of measurements, whether it has no sd and no noise, as synthetic data may."""
    measurements = emulator.measurements
    parts = np.split(measurements.misfits(np.array([best.id]))[0], np.cumsum(measurements.sizes)[:-1])
    return [
        measured.sd is None and np.abs(misfits).max() <= EXACT_SHARE * np.nanmax(np.abs(measured.values))
        for misfits, measured in zip(parts, measurements.match.values(), strict=True)
    ]


def _is_cut_off(emulator: CalibrationEmulator, U: Array, rng: np.random.Generator) -> bool:
    """Whether many designs beside the draws would fit as well as they do, but are ruled out."""
    beside = (U + 0.5 * (rng.permutation(U) - rng.permutation(U))).clip(0.0, 1.0)
    deviances = emulator.model.deviance(emulator.density.designs(beside))
    fits = deviances < np.median(emulator.model.deviance(U))
    return bool(fits.any() and np.isinf(emulator.density.deviance(beside[fits])).mean() > CUT_OFF_SHARE)


def _interval(parameter: Any, codes: Array) -> Interval:
    if isinstance(parameter, Categorical):
        choices, counts = np.unique(codes, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return Interval(shares={str(parameter._value(choices[i])): float(counts[i] / len(codes)) for i in order})
    return Interval(*map(parameter._value, np.quantile(codes, QUANTILES, method="nearest").tolist()))


def _about_parameters(shares: dict[str, Array], space: Space) -> list[str]:
    quantiles = {name: np.quantile(draws, QUANTILES) for name, draws in shares.items()}
    widths = {name: high - low for name, (low, _, high) in quantiles.items()}
    continuous = [name for name in shares if space.parameters[name]._n_levels == np.inf]
    findings = []
    if split := [name for name in continuous if _has_gap(shares[name])]:
        findings.append(
            f"Separate sets of values of {_listed(split)} fit about equally well. An interval spans them all, "
            "and the values between them do not fit."
        )
    spread = {name: shares[name] for name in shares if name not in split and widths[name] > 0}
    explained = set(split)
    for group in _trading_off(spread):
        if _are_tied(group, space):
            continue
        if max(widths[name] for name in group) > WIDE_SHARE:
            explained |= set(group)
            findings.append(f"The data cannot tell {_listed(group)} apart: they determine only a combination of them.")
        else:
            findings.append(f"The errors of {_listed(group)} are strongly correlated, so change them only together.")
    if idle := [name for name in shares if name not in explained and widths[name] > UNDETERMINED_SHARE]:
        findings.append(f"The data say almost nothing about {_listed(idle)}.")
    for name in continuous:
        median = quantiles[name][1]
        if name not in {*explained, *idle} and min(median, 1 - median) <= ON_BOUND_SHARE * widths[name]:
            side = "lower" if median < 0.5 else "upper"
            findings.append(f"{name} sits on its {side} bound, so a better fit may lie beyond it.")
    return findings


def _are_tied(group: list[str], space: Space) -> bool:
    """Whether a known equality, and not the data, makes them vary together."""
    return any(side.residual is not None and set(group) <= set(side.names) for side in space.sides)


def _has_gap(draws: Array) -> bool:
    inner = np.sort(draws)[len(draws) // 50 : -(len(draws) // 50)]
    return bool(np.diff(inner).max() > GAP_SHARE * np.ptp(inner))


def _trading_off(shares: dict[str, Array]) -> list[list[str]]:
    """Groups of parameters of which some combination hardly varies. Their ranks are used, since a ridge may be bent."""
    names = np.array(list(shares))
    if len(names) < 2:
        return []
    ranks = np.array([np.searchsorted(np.sort(draws), draws) for draws in shares.values()])
    variances, directions = np.linalg.eigh(np.corrcoef(ndtri((ranks + 0.5) / ranks.shape[1])))
    narrow = directions[:, variances < TRADE_OFF_VARIANCE]
    labels = connected_components(np.abs(narrow @ narrow.T) > 0.1, directed=False)[1]
    return [names[labels == label].tolist() for label in np.unique(labels) if np.sum(labels == label) > 1]


def _compare_with_measurements(
    fit: Calibration, emulator: CalibrationEmulator, best: Trial, U: Array, rng: np.random.Generator
) -> None:
    match, sizes = emulator.measurements.match, emulator.measurements.sizes
    mean, variance = emulator.model.misfits(U)
    band = np.quantile(mean + np.sqrt(variance) * rng.normal(size=(len(U), 1)), QUANTILES[::2], axis=0)
    misfits, edges = emulator.measurements.misfits(np.array([best.id]))[0], np.cumsum([0, *sizes])
    exact = dict(zip(match, _is_met_exactly(emulator, best), strict=True))
    for (name, measured), start, end in zip(match.items(), edges, edges[1:], strict=False):
        own, units = misfits[start:end], measured.units[measured.present]
        if np.isnan(own).any():  # With another objective, the best trial need not have every output.
            continue
        # Each set of measurements has given up its share of freedom to the fitted parameters.
        freedom = max(len(own) * (1 - len(fit.intervals) / sum(sizes)), 1.0)
        ratio = float(np.sqrt(own @ own / freedom))
        sd = units * ratio if measured.sd is None else units
        fit.agreements[name] = Agreement(
            own * units, sd, measured.values[measured.present] + band[:, start:end] * units
        )
        if exact[name]:
            fit.findings.append(
                f"The simulation meets {name} almost exactly, so the intervals show no more than rounding."
            )
        if exact[name] or sum(sizes) <= len(fit.intervals):  # The misfit then says nothing of the noise.
            continue
        fit.findings.append(_about_size(name, ratio, freedom, measured.sd is None))
        if measured.sd is not None and chdtrc(freedom, freedom * ratio**2) < SIGNIFICANCE:
            fit.is_adequate = False
        in_order = own if measured.at is None else own[np.argsort(measured.at[measured.present], kind="stable")]
        if _is_systematic(in_order) and (measured.sd is None or ratio > 0.5):
            fit.is_adequate = False
            fit.findings.append(
                f"Neighbouring misfits of {name} are alike. So the simulation misses a feature of the data, or the "
                "errors are not independent. Either way the intervals are too narrow."
            )


def _about_size(name: str, ratio: float, freedom: float, is_estimated: bool) -> str:
    if is_estimated:
        return f"The sd of {name} is estimated from the misfit, at {ratio:.3g}."
    chance = chdtrc(freedom, freedom * ratio**2)
    if chance < SIGNIFICANCE:
        return (
            f"The misfit of {name} is larger than its sd explains, by a factor of {ratio:.3g}. Either the best fit is "
            "not found yet, or the simulation cannot match the data, or sd is too small. "
            "The intervals are then too narrow."
        )
    if 1 - chance < SIGNIFICANCE:
        return f"The misfit of {name} is only {ratio:.2g} times its sd. If sd is too large, so are the intervals."
    return f"The misfit of {name} is about what its sd explains, so the fit is as good as the data allow."


def _is_systematic(misfits: Array) -> bool:
    """By the correlation of each with the next, whose standard deviation would be 1/√n by chance."""
    return bool(misfits[1:] @ misfits[:-1] * np.sqrt(len(misfits)) > -ndtri(SIGNIFICANCE) * (misfits @ misfits))


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
