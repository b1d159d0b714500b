import csv
from pathlib import Path

import pytest
from conftest import python
from matplotlib.image import imread


def test_compare(cli):
    names = "ckopt,mtck,gp,random,owck,owfck,gmmck,cmaes,ga"
    code, out, _ = cli("compare", "sphere", "--dim", 2, "--budget", 30, "--seeds", 2, "--optimizers", names)
    rows = list(csv.DictReader(Path("compare.csv").read_text().splitlines()))
    regret = {row["optimizer"]: float(row["regret"]) for row in rows}
    assert (code, len(rows), {row["evaluations"] for row in rows}) == (0, 18, {"30"})
    assert regret["ckopt"] < 1e-6 < regret["random"]
    assert all(name in out for name in regret)
    assert imread("compare.png").std() > 0.05
    assert cli("compare", "g6", "--budget", 15, "--seeds", 1, "--optimizers", "ckopt,ga")[0] == 0


def test_compare_draws_its_picture_when_no_run_is_feasible(cli):
    assert cli("compare", "g6", "--budget", 5, "--seeds", 1, "--optimizers", "random")[0] == 0
    assert next(csv.DictReader(Path("compare.csv").read_text().splitlines()))["regret"] == "inf"
    assert imread("compare.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nope"], "unknown problem"),
        (["zdt1"], "objectives"),
        (["sphere", "--optimizers", "x"], "unknown optimizer"),
        (["g6", "--dim", 3], "exactly 2"),
        (["sphere", "--csv", "no/x.csv"], "folder"),
        (["schwefel", "--rotate"], "rotated"),
    ],
)
def test_compare_refuses_before_any_work(cli, arguments, cause):
    code, _, errors = cli("compare", *arguments)
    assert (code, cause in errors) == (2, True)


def test_compare_on_a_real_problem(cli):
    code, out, _ = cli("compare", "dampers", "--seeds", 1, "--optimizers", "ckopt,cobyqa,random")
    rows = {row["optimizer"]: row for row in csv.DictReader(Path("compare.csv").read_text().splitlines())}
    assert (code, "score" in out, rows["cobyqa"]["evaluations"]) == (0, True, "100")
    assert 0 <= float(rows["random"]["score"]) < float(rows["ckopt"]["score"]) <= 1
    assert cli("compare", "arch", "--budget", 30, "--seeds", 1, "--optimizers", "cobyqa")[0] == 0
    assert "exactly 5" in cli("compare", "dampers", "--dim", 3)[2]


def test_a_problems_module_of_the_users_own_is_left_alone(tmp_path):
    (tmp_path / "problems.py").write_text("raise SystemExit('ours')")
    words = "-m ckopt compare kinetics --budget 8 --seeds 2 --jobs 2 --optimizers random"
    done = python(*words.split(), cwd=tmp_path)
    assert (done.returncode, "wrote compare.csv" in done.stdout) == (0, True), done.stderr
