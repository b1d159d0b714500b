import csv
import gzip
import io
import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from conftest import wavy
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook, load_workbook

from ckopt import Categorical, Optimizer
from ckopt.tables.files import write_table
from ckopt.tables.table import read_table

CLEAN = "länge,load,cost\n1.5,-2,1250.5\n0.25,3e2,7\n"
DRESSED = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "old line breaks": CLEAN.replace("\n", "\r").encode(),
    "continental": "sep=;\r\nLänge;LOAD;Cost;\r\n1,5;−2;1.250,5;\r\n;;;\r\n0,25;3e2;7;\r\n".encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "aligned": "# länge  load   cost\n  1.5   -2   1250.5\n 0.25  3D2 7\n".encode(),
    "title": ("Results of cost, by länge,,\n\n" + CLEAN + "\n,,\n# end\n").encode(),
    "quoted": 'länge, load, cost\n"1.5", "-2", "1,250.5"\n"0.25","3e2","7"'.encode(),
}


@pytest.mark.parametrize("dress", [*DRESSED, "xlsx"])
def test_files_as_people_save_them(tmp_path, dress):
    path = tmp_path / "table"
    if dress == "xlsx":
        book = Workbook()
        book.active.append(["notes"])
        sheet = book.create_sheet()
        for row in (["A title"], [], ["länge", "load", "cost"], [1.5, -2, 1250.5], ["0.25", 300, 7]):
            sheet.append(row)
        book.save(path)
    else:
        path.write_bytes(DRESSED[dress])
    with pytest.warns(match="--encoding") if dress == "cp1252" else nullcontext():
        table = read_table(path, ["cost"])
    assert [table.numbers(name) for name in ("länge", "load", "cost")] == [[1.5, 0.25], [-2, 300], [1250.5, 7]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;b\n1,250;2\n", "line 2, column 'a'.*--decimal"),
        ("a;b\n1.250;2\n", "--decimal"),
        ("a;b\n1,5;2.5\n", "decimal mark"),
        ("a,b\n1,5,2,5\n", "line 2: 4 cells"),
        ("a,b\n1,2\n,3\n", "line 3, column 'a': the cell is empty"),
        ("a,b\n5 %,3\n", "not a number"),
        ("a,a\n1,2\n", "2 columns"),
        ("x,y\n1,2\n", "no column 'a'; found x, y"),
        ("a,b\n", "no rows"),
        ("", "empty"),
    ],
)
def test_ambiguous_and_broken_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "t.csv", ["a"]).numbers("a")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_survive_a_round_trip(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("t") / "t.csv"
    write_table(path, ["a", "b"], [[value, "x"] for value in values])
    assert read_table(path, ["a"]).numbers("a") == values


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_export_is_inert_and_imports_back_once(cli, suffix):
    space = {"x": (-1, 1), "state": Categorical(["=1+1", "@cmd", "a;=2", "-", 5])}
    opt = Optimizer(space, seed=0, storage="a.jsonl")
    for trial in opt.ask_batch(10)[:8]:
        opt.tell(trial, -trial.id / 3, constraints=[trial.params["x"]], noise_sd=0.5)
    opt.fail(8, '=HYPERLINK("x")')
    assert cli("export", "a.jsonl", "-o", f"t.{suffix}")[0] == 0
    if suffix == "csv":
        cells = [cell for row in csv.reader(io.StringIO(Path("t.csv").read_text())) for cell in row]
    else:
        cells = [cell for row in load_workbook("t.xlsx").active.values for cell in row if isinstance(cell, str)]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]

    copy = Optimizer(space, storage="b.jsonl")
    assert "imported 9" in cli("import", "b.jsonl", f"t.{suffix}")[1]
    assert "imported 0" in cli("import", "b.jsonl", f"t.{suffix}")[1]
    for old, new in zip(opt.trials[:9], copy.trials, strict=True):
        assert (new.params, new.value, new.constraints) == tuple(
            map(pytest.approx, (old.params, old.value, old.constraints))
        )
        assert (new.reason, new.noise_sd) == (old.reason, old.noise_sd)
    assert cli("export", "a.jsonl", "-o", "a.jsonl")[0] == 2


def test_import_takes_constraints_as_measured_and_is_all_or_none(cli):
    cli("init")
    rows = "Width;Height;Ribs;Material;Mass;Deflection\n0,05;0,1;2;Steel;59,1;0,002\n0,02;0,1;2;%s;8,3;0,02\n"
    Path("old.csv").write_text(rows % "wood")
    assert "line 3, column 'material'" in cli("import", "study.toml", "old.csv")[2]
    assert Optimizer.load("study.jsonl").trials == []
    Path("old.csv").write_text(rows % "aluminium")
    cli("import", "study.toml", "old.csv")
    assert json.loads(cli("best", "study.toml", "--json")[1])["outputs"] == pytest.approx(
        {"mass": 59.1, "deflection": 0.002}
    )


def test_an_edited_limit_judges_afresh_and_an_export_carries_over_to_it(cli):
    cli("init")
    row = "0.02,0.1,2,steel,20.5,"
    for deflection in (0.004, 0.009):
        Path("old.csv").write_text(f"width,height,ribs,material,mass,deflection\n{row}{deflection}\n")
        assert "imported 1" in cli("import", "study.toml", "old.csv")[1]
    cli("export", "study.toml", "-o", "all.csv")
    for name in ("study.toml", "new.toml"):
        Path(name).write_text(Path("study.toml").read_text().replace("max = 0.005", "max = 0.001"))
    with pytest.warns(match="added the limit deflection <= 0.001"):
        assert cli("best", "study.toml")[0] == 3
    cli("import", "new.toml", "all.csv")
    assert [trial.constraints[0] for trial in Optimizer.load("new.jsonl").trials] == pytest.approx([0.003, 0.008])


def test_fit_and_predict(cli):
    X, y = wavy(120, d=2)
    kinds = np.where(np.arange(120) % 2, "7075-T6", "oak")
    y = y + (kinds == "oak")
    write_table(
        Path("data.csv"),
        ["a", "b", "kind", "lift"],
        [*map(list, zip(*X.T.tolist(), kinds.tolist(), y.tolist(), strict=True)), [0, 0, "oak", None]],
    )
    code, out, errors = cli("fit", "data.csv", "--target", "LIFT", "--json")
    assert (code, json.loads(out)["rows"], "left out 1 rows" in errors) == (0, 120, True)
    assert json.loads(out)["r2"] > 0.97
    Path("new.csv").write_text("Kind;B;a;tag\nOak;0;0,5;=x\n")
    (row,) = csv.DictReader(io.StringIO(cli("predict", "data.ckopt", "new.csv")[1]))
    assert float(row["mean"]) == pytest.approx(np.sin(1) + 1.15, abs=0.05)
    assert (float(row["sd"]) > 0, row["a"], row["tag"]) == (True, "0.5", "'=x")
    Path("new.csv").write_text("kind,b,a\nglass,0,0\n")
    assert "has not seen 'glass'" in cli("predict", "data.ckopt", "new.csv")[2]
