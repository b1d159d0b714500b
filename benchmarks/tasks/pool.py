"""Published problems, from BoCoDe and from CUTEst by way of S2MPJ."""

import numpy as np

import ckopt
from tasks.task import Task, box

#: BoCoDe lists the values of ordered and unordered inputs alike. In these problems they have an order.
ORDERED = ("Car", "ReinforcedConcreteBeam", "CrossedBarrel", "HPOBSurr")


def load(name):
    return _cutest(name) if name.isupper() else _bocode(name)


def _cutest(name):
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    source = s2mpj_load(name)

    def function(values):
        x = np.array(values)
        return float(source.fun(x)), [*(source.aub @ x - source.bub).tolist(), *source.cub(x).tolist()]

    return Task(box(source.xl, source.xu), function)


def _bocode(name):
    import bocode
    import torch

    torch.set_num_threads(1)
    source = getattr(bocode, name)()
    space = box(
        *source.torch_bounds.double().numpy().T if torch.is_tensor(source.bounds) else np.array(source.bounds).T
    )
    for (key, real), kind in zip(list(space.items()), source.resolved_variable_types(), strict=True):
        if kind == "integer":
            space[key] = ckopt.Integer(int(real.low), int(real.high))
        elif kind != "continuous":
            space[key] = ckopt.Ordinal(sorted(kind)) if name.split("_")[0] in ORDERED else ckopt.Categorical(kind)

    def function(values):
        value, constraints = source.evaluate(torch.tensor([values], dtype=torch.float64))
        return -value.item(), constraints[0].tolist()

    return Task(space, function)
