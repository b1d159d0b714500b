"""docs/reference.md is what the docstrings give, and they describe every argument."""

import importlib
import inspect
import runpy

import pytest
from conftest import ROOT

import ckopt

for library in ("numpydoc", "optuna", "gest_api"):
    pytest.importorskip(library)

maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
ENTRIES = [entry for _, _, entries in maker["SECTIONS"] for entry in entries]


def test_the_page_is_fresh():
    assert maker["PAGE"].read_text("utf-8") == maker["page"](), "run `python docs/make_reference.py`"


def test_every_exported_name_is_listed():
    exported = {f"ckopt.Optimizer.{name}" for name in vars(ckopt.Optimizer) if not name.startswith("_")}
    for module in ("ckopt", "ckopt.plots", "ckopt.cluster", "ckopt.baselines", "ckopt.metrics", "problems"):
        exported |= {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    assert exported - {entry.path for entry in ENTRIES} == set()


def names_in(fields):
    return [name for field in fields for name in field.name.lstrip("*").split(", ")]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.title)
def test_docstring_is_complete(entry):
    docstring, target = entry.docstring, entry.target
    assert " ".join(docstring["Summary"]).endswith(".")
    for part in ("Parameters", "Attributes", "Returns", "Raises"):
        assert [field for field in docstring[part] if not " ".join(field.desc).endswith(".")] == []
    assert names_in(docstring["Parameters"]) == [argument.name for argument in entry.arguments or ()]
    if inspect.isroutine(target) and not entry.text:
        assert bool(docstring["Returns"]) == (inspect.signature(target).return_annotation is not None)


@pytest.mark.parametrize("record", [ckopt.Result, ckopt.Trial])
def test_every_attribute_is_described(record):
    (entry,) = (entry for entry in ENTRIES if entry.target is record)
    assert set(record.__dataclass_fields__) <= set(names_in(entry.docstring["Attributes"]))


@pytest.mark.parametrize("name", maker["COMMANDS"])
def test_every_option_has_help(name):
    command = maker["command"](name)
    assert command.help
    helps = {option.name: option.help for option in command.params}
    assert [option for option, text in helps.items() if not (text or "").endswith(".")] == []
