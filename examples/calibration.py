"""Fit a damped oscillator to a measurement. Told the whole misfit, the search needs a fraction of the runs."""

import numpy as np

import ckopt

t = np.linspace(0, 6, 200)


def swing(amplitude, damping, frequency, phase):
    return amplitude * np.exp(-damping * t) * np.cos(frequency * t + phase)


measured = swing(1.3, 0.4, 2.2, 0.3) + np.random.default_rng(0).normal(0, 0.02, len(t))
space = {"amplitude": (0.5, 2), "damping": (0.1, 1), "frequency": (1.5, 3.5), "phase": (-1, 1)}

curve = ckopt.minimize(lambda p: {"misfit": swing(**p) - measured}, space, 25, objective="sum(misfit**2)", seed=0)
value = ckopt.minimize(lambda p: np.sum((swing(**p) - measured) ** 2), space, 25, seed=0)
print(f"after 25 runs: {curve.fun:.4f} from the curve, {value.fun:.4f} from its sum of squares alone")
print(curve.params)
