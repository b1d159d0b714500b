"""The examples, and the code in the README and the manual, run as written."""

import json
import os
import re
import shutil

import pytest
from conftest import ROOT, python

import ckopt

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(script, tmp_path):
    done = python(script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\d", done.stdout)


@pytest.mark.parametrize(
    ("name", "output", "low", "high"), [("projectile", "distance", 90, 140), ("circuit", "stopband_db", -45, -38)]
)
def test_example_study(cli, name, output, low, high):
    if name == "circuit" and not shutil.which("ngspice") and not os.environ.get("CKOPT_REQUIRE_NGSPICE"):
        pytest.skip("ngspice is not installed")
    shutil.copytree(ROOT / "examples" / name, name, ignore=shutil.ignore_patterns("study.jsonl*", "study.runs"))
    assert cli("run", f"{name}/study.toml", "--workers", 1)[0] == 0
    assert low < json.loads(cli("best", f"{name}/study.toml", "--json")[1])["outputs"][output] < high


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's Python blocks share one namespace. A block marked `py` needs a cluster, and is only compiled."""
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(py|python)\n(.*?)```", text, re.DOTALL):
        compiled = compile(code, page.name, "exec")
        if language == "python":
            exec(compiled, namespace)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [*ckopt.__all__, *(name for name in vars(ckopt.Optimizer) if not name.startswith("_"))]
    assert [name for name in names if f"`{name}" not in reference] == []
