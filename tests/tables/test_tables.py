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
    "units": CLEAN.replace("länge,load,cost", "länge [m],load (kN),cost / €").encode(),
    "row of units": CLEAN.replace("cost\n", "cost\nm,kN,-\n").encode(),
    "ruled": "| länge | load | cost |\n|---|---|---|\n| 1.5 | -2 | 1 250.5 |\n| 0.25 | 300 | 7 |\n".encode(),
    "aligned with units": "länge [m] load [kN] cost\n--------- ---- ----\n1.5 -2 1250.5\n0.25 300 7\n".encode(),
    "quoted": 'länge, load, cost\n"1.5", "-2", "1,250.5"\n"0.25","3e2","7"'.encode(),
}


@pytest.mark.parametrize("dress", [*DRESSED, "xlsx"])
def test_files_as_people_save_them(tmp_path, dress):
    path = tmp_path / "table"
    if dress == "xlsx":
        book = Workbook()
        for row in (["länge", "load", "cost", "old"], [9, 9, 9, 9]):
            book.active.append(row)
        book.active.sheet_state = "hidden"
        book.active = sheet = book.create_sheet()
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


def test_workbooks_that_cannot_be_read_say_why(tmp_path):
    book, path = Workbook(), tmp_path / "t.xlsx"
    for row in (["a", "b"], [1, "=A2*2"], [2, "=A3*2"]):
        book.active.append(row)
    book.save(path)
    with pytest.raises(ValueError, match="line 2, column 'b': it is a formula with no stored value"):
        read_table(path, ["b"]).numbers("b", required=False)
    whole = path.read_bytes()
    for damaged in (whole[:-200], whole[:900] + bytes(2500) + whole[3400:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            read_table(path, ["a"])


def test_further_sheets_with_the_columns_are_named(tmp_path):
    book = Workbook()
    for title, rows in {"May": [["a"], [1]], "June": [["a"], [2]], "Notes": [["b"], [3]]}.items():
        list(map(book.create_sheet(title).append, rows))
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(match="only the sheet 'May' is read; 'June' may"):
        assert read_table(tmp_path / "t.xlsx", ["a"]).numbers("a") == [1]


def test_rows_that_failed_or_lie_outside_are_told_from_the_rest(cli):
    Path("s.toml").write_text("[parameters]\nw = { low = 0, high = 9 }\n[objectives.mass]\n")
    rows = ["#DIV/0!,1,", "#N/A,2,", "0,3,FAIL", "1,4,RUNNING", "2,50,COMPLETE", "3,6,approved"]
    Path("t.csv").write_text("\n".join(["mass,w,state", *rows]))
    with pytest.warns(match="1 row lies outside"), pytest.warns(match="such as 'approved', taken as complete"):
        cli("import", "s.toml", "t.csv")
    opt = Optimizer.load("s.jsonl")
    assert ([trial.state for trial in opt.trials], opt.best.value) == (["failed"] * 3 + ["complete"] * 2, 3)


def test_a_column_in_another_unit_is_refused(cli):
    Path("s.toml").write_text('[parameters]\nw = { low = 0, high = 9, unit = "mm" }\n[objectives.mass]\n')
    for head, code in (("w [m],mass", 2), ("w,mass\nm,kg", 2), ("w (mm),mass [kg]", 0)):
        Path("t.csv").write_text(f"{head}\n1,2\n3,4\n")
        assert cli("import", "s.toml", "t.csv")[0] == code


def test_an_export_with_curves_imports_back_and_is_fitted_on_its_parameters(cli):
    options = {"space": {"a": (0, 1), "b": (0, 1), "span": 2}, "objective": "sum(wave)", "limits": ["heat <= 1"]}
    opt, copy = Optimizer(**options, storage="a.jsonl"), Optimizer(**options, storage="b.jsonl")
    X = np.column_stack([np.random.default_rng(0).random((30, 2)), np.full(30, 2)])
    opt.observe(X, outputs=[{"wave": a + b * np.arange(3), "heat": a * b, "seconds": 5} for a, b, _ in X])
    opt.fail(opt.ask())
    cli("export", "a.jsonl", "-o", "t.csv")
    cli("import", "b.jsonl", "t.csv")
    assert [(t.state, t.outputs) for t in copy.trials] == [(t.state, t.outputs) for t in opt.trials]
    fitted = json.loads(cli("fit", "t.csv", "--target", "wave", "--target", "heat", "--json")[1])
    assert (fitted["inputs"], list(fitted["targets"])) == (["a", "b"], ["wave[0]", "wave[1]", "wave[2]", "heat"])
    Path("new.csv").write_text("a,b\n0.5,0.25\n3,0.5\n")
    with pytest.warns(match="1 row lies beyond the data.*line 3, a is 3"):
        near, far = csv.DictReader(io.StringIO(cli("predict", "t.ckopt", "new.csv")[1]))
    assert (float(near["mean_wave[2]"]), float(near["mean_heat"])) == pytest.approx((1, 0.125), abs=0.01)
    assert float(far["sd_heat"]) > 0.5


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
        Path(name).write_text(Path("study.toml").read_text().replace("<= 0.005", "<= 0.001"))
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
    assert (code, json.loads(out)["rows"], "left out 1 row " in errors) == (0, 120, True)
    assert json.loads(out)["r2"] > 0.97
    Path("new.csv").write_text("Kind;B;a;tag\nOak;0;0,5;=x\n")
    (row,) = csv.DictReader(io.StringIO(cli("predict", "data.ckopt", "new.csv")[1]))
    assert float(row["mean"]) == pytest.approx(np.sin(1) + 1.15, abs=0.05)
    assert (float(row["sd"]) > 0, row["a"], row["tag"]) == (True, "0.5", "'=x")
    Path("new.csv").write_text("kind,b,a\nglass,0,0\n")
    assert "has not seen 'glass'" in cli("predict", "data.ckopt", "new.csv")[2]
