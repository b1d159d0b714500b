"""Shape a cooling fin, mostly on a coarse mesh. Only a result on the fine one can be best."""

import numpy as np

import ckopt


def heat_shed(p):
    """By a fin of given volume, from its thickness at four stations."""
    n = p["cells"]
    shape = np.interp(np.arange(n) / n, np.linspace(0, 1, 4), [1, p["near"], p["far"], p["tip"]])
    links, loss = shape / shape.mean() * n / p["length"] ** 2, 3 * p["length"] / n
    K = np.diag(links + np.append(links[1:], 0) + loss) - np.diag(links[1:], 1) - np.diag(links[1:], -1)
    return loss * np.linalg.solve(K, links[0] * np.eye(n)[0]).sum()


space = {
    **dict.fromkeys(["near", "far", "tip"], (0.02, 1.5)),
    "length": (0.3, 3),
    "cells": ckopt.Fidelity({10: 1, 100: 10}),  # level: relative cost
}
result = ckopt.minimize(heat_shed, space, max_cost=200, direction="maximize", seed=0)
fine = sum(trial.params["cells"] == 100 for trial in result.trials)
print(f"{result.fun:.4f} after {result.nfev - fine} coarse runs and {fine} fine ones: {result.params}")
