"""An export as a work sheet for a lab."""

from pathlib import Path

import openpyxl
import pytest

from ckopt import Optimizer
from ckopt.optimizer import study_of

STUDY = """
[study]
objective = "rise"
direction = "maximize"
limits = ["cost <= 3"]
seed = 0
[parameters]
water = { low = 60, high = 80 }
flour = { choices = ["wheat", "spelt"] }
"""


def fill(rows):
    book = openpyxl.load_workbook("sheet.xlsx")
    titles = [cell.value for cell in book.active[1]]
    for number, cells in rows.items():
        for title, value in cells.items():
            book.active.cell(number + 2, titles.index(title) + 1, value)
    book.save("sheet.xlsx")


@pytest.fixture
def asked(cli):
    Path("bread.toml").write_text(STUDY)
    cli("ask", "bread.toml", "-n", 6)
    cli("export", "bread.toml", "-o", "sheet.xlsx")
    return [trial.params for trial in Optimizer.load("bread.jsonl").trials]


def test_results_that_are_written_in_end_their_trials(cli, asked):
    fill(
        {
            0: {"rise": 51, "cost": 2, "water": float(f"{asked[0]['water']:.6g}")},
            1: {"rise": 55, "cost": 4, "water": 70},
            2: {"rise": 48},
            3: {"state": "failed", "reason": "burnt"},
            4: {"rise": 40, "state": "complete"},
        }
    )
    assert "imported 4 results" in cli("import", "bread.toml", "sheet.xlsx")[1]
    trials = Optimizer.load("bread.jsonl").trials
    assert [trial.state for trial in trials] == ["complete", "complete", "pending", "failed", "complete", "pending"]
    assert (trials[0].params, trials[0].value, trials[0].feasible) == (asked[0], 51, True)
    assert (trials[1].params["water"], trials[1].feasible, trials[3].reason) == (70, False, "burnt")

    fill({2: {"cost": 1}})
    assert "imported 1 results" in cli("import", "bread.toml", "sheet.xlsx")[1]
    assert [trial.value for trial in Optimizer.load("bread.jsonl").trials] == [51, 55, 48, None, 40, None]
    assert cli("ask", "bread.toml")[0] == 0


@pytest.mark.parametrize("cells, words", [({"rise": 52}, "trial 0 has another result"), ({"cost": "two"}, "'cost'")])
def test_a_slip_in_one_row_changes_nothing(cli, asked, cells, words):
    fill({0: {"rise": 51, "cost": 2}})
    cli("import", "bread.toml", "sheet.xlsx")
    before = Path("bread.jsonl").read_bytes()
    fill({0: cells, 1: {"rise": 50, "cost": 1}})
    code, _, said = cli("import", "bread.toml", "sheet.xlsx")
    assert (code, words in said, Path("bread.jsonl").read_bytes()) == (2, True, before)


def test_the_sheet_of_another_study_ends_no_trial(cli, asked):
    fill({0: {"rise": 51, "cost": 2}})
    Path("other.toml").write_text(STUDY)
    cli("ask", "other.toml")
    assert "imported 0 results" in cli("import", "other.toml", "sheet.xlsx")[1]


@pytest.mark.parametrize(
    "number, cells",
    [
        (1, {"rise": 51}),
        (1, {"cost": "two"}),
        (1, {"state": "failed"}),
        (6, {"water": 70, "flour": "wheat", "rise": 5}),
    ],
)
def test_an_export_spares_a_sheet_with_results_that_the_study_lacks(cli, asked, number, cells):
    assert cli("export", "bread.toml", "-o", "sheet.xlsx")[0] == 0
    fill({number: cells})
    before = Path("sheet.xlsx").read_bytes()
    code, _, said = cli("export", "bread.toml", "-o", "sheet.xlsx")
    assert (code, f"line {number + 2}" in said, Path("sheet.xlsx").read_bytes()) == (2, True, before)


@pytest.fixture
def told(cli, asked):
    fill({0: {"rise": 51, "cost": 2}, 6: {"water": 70, "flour": "wheat", "rise": 5, "cost": 1}})
    assert "imported 2 results" in cli("import", "bread.toml", "sheet.xlsx")[1]
    assert cli("export", "bread.toml", "-o", "sheet.xlsx")[0] == 0


@pytest.mark.parametrize("cells", [{"rise": 15}, {"water": 61}, {"state": "failed"}])
def test_a_correction_of_a_finished_row_is_no_second_result(cli, told, cells):
    fill({0: cells})
    code, _, said = cli("import", "bread.toml", "sheet.xlsx")
    assert (code, "trial 0 has another result" in said) == (2, True)
    cli("tell", "bread.toml", 0, "--retract", "a slip")
    assert "imported 1 results" in cli("import", "bread.toml", "sheet.xlsx")[1]
    trials = Optimizer.load("bread.jsonl").trials
    now = {"rise": trials[0].value, "water": trials[0].params["water"], "state": trials[0].state}
    assert (len(trials), now | cells) == (7, now)


def test_an_old_sheet_does_not_bring_back_a_retracted_result(cli, told):
    cli("tell", "bread.toml", 0, "--retract", "a slip")
    assert "line 2: left out, as retracted" in cli("import", "bread.toml", "sheet.xlsx")[2]
    assert Optimizer.load("bread.jsonl").trials[0].state == "retracted"


@pytest.mark.filterwarnings("ignore:.*lack an output")
def test_an_empty_cell_is_not_held_against_the_recipe(cli, told):
    fill({1: {"rise": 60, "state": "complete"}})
    cli("import", "bread.toml", "sheet.xlsx")
    ledger = study_of(Optimizer.load("bread.jsonl"))._store.ledger
    assert (ledger.trials[1].reason, ledger.entries[1].broke) == ("cost was not measured", False)


def test_a_column_of_remarks_may_follow(cli, asked):
    book = openpyxl.load_workbook("sheet.xlsx")
    book.active.cell(1, book.active.max_column + 1, "notes")
    book.save("sheet.xlsx")
    fill({0: {"rise": 51, "cost": 2, "notes": "sticky"}})
    assert cli("export", "bread.toml", "-o", "sheet.xlsx")[0] == 2
    cli("import", "bread.toml", "sheet.xlsx")
    assert [trial.value for trial in Optimizer.load("bread.jsonl").trials] == [51] + [None] * 5


def test_a_workbook_shows_units_and_shades_what_is_not_to_be_filled_in(cli):
    Path("bread.toml").write_text(
        STUDY.replace("80 }", '80, unit = "%" }') + """[outputs]\nrise = { unit = 'm"m' }\ncost = {}"""
    )
    cli("ask", "bread.toml")
    cli("export", "bread.toml", "-o", "sheet.xlsx")
    sheet = openpyxl.load_workbook("sheet.xlsx").active
    units = {cell.value: cell.number_format for cell in sheet[1] if cell.number_format != "General"}
    assert units == {"water": '@" [%]"', "rise": '@" [mm]"'}
    shaded = [cell.value for cell in sheet[1] if sheet.column_dimensions[cell.column_letter].fill.fill_type]
    assert shaded == ["id", "source", "cost <= 3", "feasible", "started", "finished"]


def test_a_workbook_that_is_saved_as_text_with_the_units_that_it_shows_still_ends_its_trials(cli):
    Path("bread.toml").write_text(
        STUDY.replace("80 }", '80, unit = "%" }') + '[outputs]\nrise = { unit = "mm" }\ncost = {}'
    )
    cli("ask", "bread.toml")
    header, row = cli("export", "bread.toml")[1].splitlines()
    header = header.replace("water", "water [%]").replace("rise", "rise [mm]")
    Path("sheet.csv").write_text(f"{header}\n{row.replace('design,,', 'design,51,2')}\n")
    assert cli("import", "bread.toml", "sheet.csv")[0] == 0
    assert [trial.value for trial in Optimizer.load("bread.jsonl").trials] == [51]
