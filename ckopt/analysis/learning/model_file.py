"""A learnt model in a file: JSON and plain arrays in an .npz archive. docs/formats.md describes it.

It holds the results and what was tuned. All else is worked out again from those.
"""

import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from ckopt.analysis.learning.model import LearntModel
from ckopt.analysis.models.base import Rows
from ckopt.analysis.models.learnt import LearntForecast
from ckopt.common.arrays import Array
from ckopt.common.files import replacing
from ckopt.kriging.factors import Factored
from ckopt.kriging.kernels import Stationary
from ckopt.kriging.posterior import Hyper
from ckopt.kriging.seams import Seamed
from ckopt.search.learning.cells import Box
from ckopt.search.learning.committee import CommitteeSettings, Member
from ckopt.search.learning.response import Part, Response
from ckopt.search.learning.scales import Components, Scales
from ckopt.space.cube import Cube
from ckopt.study.definition import Definition
from ckopt.study.storage import journal

FORMAT, VERSION = "ckopt-learnt-model", 1
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.error, zlib.error)


def save_learnt(model: LearntModel, path: str | os.PathLike[str]) -> None:
    outputs, arrays = [], dict[str, Any]()
    for number, (name, forecast) in enumerate(model.forecasts.items()):
        error, parts = model.errors[name], list(map(_described, forecast.response.parts))
        outputs.append({"name": name, "error": error if math.isfinite(error) else None, "parts": parts})
        arrays |= {f"{field}_{number}": array for field, array in forecast.rows._asdict().items()}
    study = model.definition.record() | {"version": journal.VERSION}
    head = json.dumps({"format": FORMAT, "version": VERSION, "study": study, "outputs": outputs}, allow_nan=False)
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, head=np.frombuffer(head.encode(), np.uint8), **arrays)


def _described(part: Part) -> dict[str, Any]:
    choice, members = part.choice, []
    for member in choice.members:
        hyper, kernel = member.hyper, member.hyper.kernel
        more: dict[str, Any] = {}
        if isinstance(kernel, Factored):
            more, kernel = {"odds": kernel.odds.tolist()}, kernel.along
        elif isinstance(kernel, Seamed):
            more, kernel = {"seams": kernel.seams.tolist()}, kernel.smooth
        assert isinstance(kernel, Stationary)
        more |= {
            "profile": kernel.profile,
            "length_scale": kernel.length_scale.tolist(),
            "centre": kernel.centre.tolist(),
        }
        rows = None if member.rows is None else member.rows.tolist()
        members.append({**more, "nugget": hyper.nugget, "variance": hyper.variance, "rows": rows})
    return {
        "low": _listed(part.box.low),
        "high": _listed(part.box.high),
        "rows": part.rows.tolist(),
        "zero": _listed(choice.scales.zero),
        "logarithm": bool(choice.scales.sign),
        "metric": choice.metric.tolist(),
        "members": members,
    }


def _listed(values: Array) -> list[float | str]:
    """JSON has no infinity, so that is text, as in the journal."""
    return [value if math.isfinite(value) else str(value) for value in values.tolist()]


def load_learnt(path: str | os.PathLike[str]) -> LearntModel | None:
    """None if the file is not of this format. Nothing in it is run."""
    with open(path, "rb") as handle:
        head = None
        try:
            with np.lib.npyio.NpzFile(handle, allow_pickle=False) as file:
                if (found := json.loads(file["head"].tobytes()))["format"] != FORMAT:
                    return None
                head = found
                arrays = dict(file)
            if head["version"] == VERSION:
                return _model(head, arrays)
            cause = f"its format is {FORMAT!r} version {head['version']!r}, which needs a newer ckopt"
        except _DAMAGE:
            if head is None:
                return None
            cause = "it is damaged"
    raise ValueError(f"cannot load {os.fspath(path)}: {cause}")


def _model(head: dict[str, Any], arrays: dict[str, Array]) -> LearntModel:
    model = LearntModel(Definition.from_record(head["study"]), {}, {})
    for number, output in enumerate(head["outputs"]):
        rows = Rows._make(arrays[f"{field}_{number}"] for field in Rows._fields)
        cube, values = Cube(model.definition.space, rows.codes), rows.y.reshape(len(rows.y), -1)
        components = Components.of(values)
        Y = components.reduced(values)
        parts = [_part(entry, Y) for entry in output["parts"]]
        response = Response(cube.encode(rows.codes), Y, components.noise(rows.noise), components, parts)
        response.committees  # noqa: B018 - Parts that do not fit together show here.
        model.forecasts[output["name"]] = LearntForecast(response, cube, rows)
        model.errors[output["name"]] = math.inf if output["error"] is None else float(output["error"])
    return model


def _part(entry: dict[str, Any], Y: Array) -> Part:
    low, high, zero, metric = (np.array(entry[key], dtype=float) for key in ("low", "high", "zero", "metric"))
    rows, members = np.array(entry["rows"], dtype=np.intp), []
    for member in entry["members"]:
        kernel: Any = Stationary(member["profile"], np.array(member["length_scale"]), np.array(member["centre"]))
        if "odds" in member:
            kernel = Factored(kernel, np.array(member["odds"]))
        elif "seams" in member:
            kernel = Seamed(kernel, np.array(member["seams"]))
        own = None if member["rows"] is None else np.array(member["rows"], dtype=np.intp)
        members.append(Member(Hyper(kernel, member["nugget"], member["variance"]), own))
    return Part(Box(low, high), rows, CommitteeSettings(Scales.of(Y[rows], zero, entry["logarithm"]), metric, members))
