"""Optimizers side by side.

The package `problems` is installed beside ckopt, but a user's own problems.py would take that name. So it is loaded
here from its folder, as `ckopt.compare.problems`; the processes that unpickle a problem pass through here too.
"""

import importlib.util
import sys
from pathlib import Path


def _load_problems() -> None:
    source = Path(__file__).parents[2] / "problems" / "__init__.py"
    spec = importlib.util.spec_from_file_location(f"{__name__}.problems", source)
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


_load_problems()
