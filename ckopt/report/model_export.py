"""Models in the form that `assets/model.js` predicts from. Each kind there mirrors a class of `analysis/models`."""

import ast
from typing import Any

import numpy as np

from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.composite import CompositeForecast
from ckopt.analysis.models.direct import DirectForecast
from ckopt.analysis.models.levelled import CorrectedForecast, LevelledForecast
from ckopt.common.arrays import Array, Index
from ckopt.kriging.posterior import Posterior, output_scale
from ckopt.report.formula_export import steps
from ckopt.search.models.corrected import DIFFERENCE_SD
from ckopt.space.formulas.words import Symbols


class ModelExport:
    """Gathers the models of a page. They refer to each other, and to tables of inputs, by their places in the lists."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self.models: list[dict[str, Any]] = []
        self.sites: list[Array] = []
        self._places: dict[tuple[int, int], int] = {}

    def add(self, model: Forecast, tree: ast.expr | None = None, elements: Index | None = None) -> int:
        """`tree` is the formula that the model predicts. Of a curve, only some `elements` may be wanted."""
        elements = np.arange(model.y[0].size) if elements is None else elements
        key = id(model), len(elements)
        if key not in self._places:
            self.models.append(self._entry(model, tree, elements))
            self._places[key] = len(self.models) - 1
        return self._places[key]

    def _entry(self, model: Forecast, tree: ast.expr | None, elements: Index) -> dict[str, Any]:
        if isinstance(model, CompositeForecast):
            assert tree is not None
            parts = [
                {"name": name, "model": self.add(part), "errors": model.errors[name], "noise": model.noise[name]}
                for name, part in model.parts.items()
            ]
            whole = {"steps": steps(tree, self._symbols), "elements": elements}
            return {"kind": "composite", "parts": parts, "direct": self.add(model.direct, None, elements)} | whole
        if isinstance(model, LevelledForecast):  # The page predicts the last level.
            doubt = np.zeros(len(elements))
            if max(model.models) < len(model.space.costs) - 1:
                doubt = np.ravel(DIFFERENCE_SD * output_scale(model.y))[elements]
            return {"kind": "levelled", "finest": self.add(model.finest, None, elements), "doubt": doubt}
        if isinstance(model, CorrectedForecast):
            own = self._kriging(model.difference, (1 - model.factor) * model.offset, model.scale, elements)
            coarse = {"coarse": self.add(model.coarse, None, elements), "factor": model.factor}
            return own | coarse | self._told(model.U, model.rows.noise) | {"kind": "corrected"}
        assert isinstance(model, DirectForecast)
        regressor, is_logged = model.regressor, model.zero is not None
        scale = 1.0 if is_logged else model.sign * model.tame.scale
        offset = model.sign * model.tame.origin + scale * regressor._offset
        own = self._kriging(regressor._model.posterior, offset, scale * regressor._scale, elements)
        own["logarithm"] = [model.zero, model.sign] if is_logged else None
        return own | self._told(model.cube.encode(model.rows.codes), model.rows.noise) | {"kind": "direct"}

    def _kriging(self, posterior: Posterior, offset: Any, scale: Any, elements: Index) -> dict[str, Any]:
        count = int(np.size(posterior.trend))
        scale = np.broadcast_to(scale, count)
        return {
            "sites": self._table(posterior.sample.X),
            "lengths": np.exp(posterior.hyper.kernel.theta),
            "ridge": posterior.hyper.ridge(posterior.sample),
            "nugget": posterior.hyper.nugget,
            "alpha": (posterior.alpha.reshape(-1, count) * scale).T[elements],
            "trend": (offset + scale * posterior.trend)[elements],
            "variance": (scale**2 * posterior.variance)[elements],
        }

    def _told(self, U: Array, noise: Array) -> dict[str, Any]:
        return {"told": {"sites": self._table(U), "variances": noise**2} if noise.any() else None}

    def _table(self, X: Array) -> int:
        for place, table in enumerate(self.sites):
            if np.array_equal(table, X):
                return place
        self.sites.append(X)
        return len(self.sites) - 1
