"""Load cases, with real processes."""

import csv
import json
import re
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import SAMPLES, until
from scipy.optimize import least_squares
from studies import HEAVY_IS_HELD, SIDE_BY_SIDE, calls, case_study, edit, gone, started, stresses_are_right, trials

from ckopt import Optimizer
from ckopt.optimizer import study_of

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="simulations need Linux or macOS"),
    pytest.mark.filterwarnings("ignore:the study changed"),
]

FIRST = Path("study.runs/trial-00000")
HEAVY_FAILS = '[ $case = heavy -a ! -e "$home/mended" ] && { echo "error: it buckled" >&2; exit 3; }'


def add_case(name="gust", load=6):
    Path("study.toml").write_text(Path("study.toml").read_text() + f"[cases.{name}]\nload = {load}\n")


def avoided():
    return [entry.broke for entry in study_of(Optimizer.load("study.jsonl"))._store.ledger.entries]


def test_the_worst_case_sets_the_optimum(cli):
    case_study(budget=8)
    assert cli("run")[0] == 0
    assert calls() == [f"{trial} {case}" for trial in range(8) for case in ("heavy", "light")]
    assert stresses_are_right()
    best = json.loads(cli("best", "study.toml", "--json")[1])
    assert 0.4 <= best["value"] < 0.41
    assert best["outputs"]["stress"] == [best["outputs"]["stress['light']"], best["outputs"]["stress['heavy']"]]
    assert "stress['heavy']    9.9" in cli("best", "study.toml")[1].replace("  10 ", "  9.9")
    assert Optimizer.load("study.jsonl").predict([[0.5]], "stress")[0][0] == pytest.approx([4, 8], rel=0.03)
    assert json.loads((FIRST / "heavy/attempt-1/ckopt-job.json").read_text())["values"] == {"load": 4}


def test_with_two_objectives_the_log_calls_no_trial_the_best(cli):
    case_study(objective="max(mass)")
    edit("study.toml", '"max(mass)"', '["max(mass)", "max(stress)"]')
    said = cli("run")[2]
    assert ("on the front" in said, "best so far" in said) == (True, False)


def test_cases_run_side_by_side(cli):
    case_study(SIDE_BY_SIDE, budget=1, settings="workers = 2", simulation="timeout = 30")
    assert cli("run")[0] == 0
    assert stresses_are_right()


def test_no_more_simulations_run_at_once_than_there_are_workers(cli):
    case_study('mkdir "$home/busy" || exit 1; sleep 0.05; rmdir "$home/busy"')
    assert cli("run")[0] == 0
    assert stresses_are_right()


def test_a_slow_case_leaves_no_worker_idle(cli):
    case_study(HEAVY_IS_HELD.replace("$case = heavy", "$case$trial = heavy0") + '; [ $trial = 1 ] && touch "$home/go"')
    edit("study.toml", "pause = 0.02", "timeout = 30")
    assert cli("run", "--workers", 2)[0] == 0
    assert stresses_are_right()


def test_a_failed_case_spoils_only_its_formulas_and_is_retried_alone(cli):
    case_study(HEAVY_FAILS)
    assert cli("run")[0] == 1
    first = trials()[0]
    assert (first.state, first.value, first.feasible, avoided()) == ("complete", 0.8, False, [True, True])
    assert first.reason == "case heavy: exit status 3: error: it buckled (in study.runs/trial-00000/heavy/attempt-1)"
    assert np.array_equal(first.outputs["stress"], [2.5, np.nan], equal_nan=True)

    edit("study.toml", "max(stress)", "stress['light']")
    code, _, errors = cli("run", "--budget", 3)
    assert (code, "the case heavy failed" in errors, avoided()) == (0, True, [False] * 3)
    assert all(trial.reason is None for trial in trials())

    calls()
    Path("mended").touch()
    assert cli("run", "--retry-failed")[0] == 0
    assert (calls(), stresses_are_right()) == (["0 heavy", "1 heavy", "2 heavy"], True)
    assert "read 3 trials again; 0 changed" in cli("reread")[1]


def test_a_trial_fails_if_every_case_does(cli):
    case_study('[ -e "$home/mended" ] || exit 3', budget=1)
    assert cli("run")[0] == 1
    assert trials()[0].reason.startswith("every case failed, such as case light: exit status 3")
    Path("mended").touch()
    assert (cli("run", "--retry-failed")[0], stresses_are_right()) == (0, True)


def test_signs_and_outputs_of_some_cases(cli):
    signs = 'fail_if = ["stress > allowed", "mass < 0"]\nrequire = ["case == \'light\' or stress > 1"]'
    case_study(budget=1, simulation=signs)
    edit("study.toml", '"mass" }', '"mass", cases = ["light"] }')
    edit("study.toml", "mass['light']", "mass")
    edit("study.toml", "load = 2", "load = 2\nallowed = 3")
    edit("study.toml", "load = 4", "load = 4\nallowed = 4.5")
    cli("run")
    assert (trials()[0].value, list(trials()[0].outputs)) == (0.8, ["mass['light']", "stress['light']"])
    assert trials()[0].reason.startswith("case heavy: fail_if: stress > allowed")
    edit("study.toml", "4.5", "5.5")
    assert "1 changed" in cli("reread")[1]
    assert (stresses_are_right(), trials()[0].feasible, len(calls())) == (True, True, 2)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_finished_case_is_not_run_again_after_a_kill(cli, how):
    case_study(HEAVY_IS_HELD, budget=1)
    with started() as run:
        until(lambda: Path("pid").exists() and Path("pid").read_text())
        run.send_signal(how)
    assert gone(int(Path("pid").read_text())) == (how == signal.SIGTERM)
    Path("go").touch()
    assert (cli("run")[0], stresses_are_right()) == (0, True)
    assert calls() == ["0 heavy"] * (1 + (how == signal.SIGTERM)) + ["0 light"]


@pytest.mark.parametrize("noisy", ["false", "true"])
def test_a_finished_case_is_not_run_again_after_an_outage_that_cost_its_trial(cli, noisy):
    outage = '[ $case = heavy -a ! -e "$home/licence" ] && exit 75'
    case_study(outage, 1, f"max_failures = 1\nnoisy = {noisy}", "transient = [75]\nmax_wait = 0.03")
    assert cli("run")[0] == 1
    assert (trials()[0].state, calls()) == ("abandoned", ["0 heavy", "0 heavy", "0 light"])
    assert trials()[0].reason.startswith("case heavy: an outage lasted")
    Path("licence").touch()
    assert (cli("run")[0], calls(), list(trials()[1].outputs["stress"])) == (0, ["1 heavy"], [2.5, 5])
    edit("study.toml", "[outputs]", '[outputs]\nagain = { pattern = "mass" }')
    assert cli("reread")[0] == 0
    assert list(trials()[1].outputs["again"]) == [0.8, 0.8]


def test_a_finished_case_of_another_simulation_is_not_taken_over(cli):
    case_study("[ $case = heavy ] && exit 75", 1, "max_failures = 1", "transient = [75]\nmax_wait = 0.01")
    cli("run")
    calls()
    edit("sim.sh", "exit 75", "true")
    assert (cli("run")[0], calls()) == (0, ["1 heavy", "1 light"])


def test_a_case_is_added_to_a_running_study(cli):
    case_study()
    cli("run")
    before = [dict(trial.outputs) for trial in trials()]
    calls()
    add_case()
    with pytest.warns(UserWarning, match="added the case gust. Its 2 results"):
        errors = cli("run")[2]
    assert ("2 designs have not run the case gust" in errors, calls()) == (True, [])
    assert ([trial.outputs for trial in trials()], avoided()) == (before, [False, False])
    assert all(trial.reason == "the case gust was not run" and not trial.feasible for trial in trials())
    assert cli("reread")[1:] == ("read 2 trials again; 0 changed\n", "")

    Optimizer.load("study.jsonl").enqueue({"x": 0.8})
    assert (cli("run", "--budget", 3)[0], calls()) == (0, ["2 gust"])
    assert (cli("run", "--missing-cases")[0], calls()) == (0, ["0 gust", "1 gust"])
    assert (len(trials()), stresses_are_right((2, 4, 6))) == (3, True)
    assert cli("reread")[1:] == ("read 3 trials again; 0 changed\n", "")


def test_only_a_change_that_outdates_results_is_asked_about(cli):
    case_study("[ $load = 4 ] && exit 1", budget=1, objective="sum(weight * mass)")
    edit("study.toml", "load = 2", "load = 2\nweight = 1")
    edit("study.toml", "load = 4", "load = 4\nweight = 3")
    cli("run")
    calls()
    edit("study.toml", "load = 4", "load = 5")
    assert (cli("run")[0], calls(), trials()[0].value) == (0, ["0 heavy"], pytest.approx(3.2))
    edit("study.toml", "weight = 3", "weight = 1")
    assert (cli("run")[0], trials()[0].value) == (0, 1.6)
    edit("study.toml", "load = 5", "load = 6")
    code, _, errors = cli("run")
    assert (code, "the case heavy changed since the last run" in errors) == (2, True)
    assert (cli("run", "--set-aside")[0], stresses_are_right((2, 6))) == (0, True)


def test_a_study_gets_its_first_cases(cli):
    case_study(budget=1)
    with_cases = Path("study.toml").read_text().replace("{{case}}", "any")
    plain = with_cases.partition("[cases")[0].replace("mass['light']", "mass")
    Path("study.toml").write_text(plain.replace("[outputs]", "load = 2\n[outputs]"))
    assert cli("run")[0] == 0
    Path("study.toml").write_text(with_cases)
    assert cli("run", "--missing-cases")[0] == 0
    assert (trials()[0].outputs["stress"], trials()[0].outputs["stress['heavy']"], trials()[0].value) == (2.5, 5, 0.8)


def test_reread_keeps_a_case_whose_folder_is_gone(cli):
    case_study(budget=1)
    cli("run")
    shutil.rmtree(FIRST / "light")
    edit("study.toml", 'pattern = "stress"', 'pattern = "mass"')
    code, _, errors = cli("reread")
    assert (code, "case light: it has no folder" in errors) == (1, True)
    assert list(trials()[0].outputs["stress"]) == [2.5, 0.8]


def test_rerun(cli):
    case_study('[ $case = heavy -a -e "$home/broken" ] && exit 3', budget=1)
    cli("run")
    journal = Path("study.jsonl").read_bytes()
    calls()
    code, table, _ = cli("rerun", "study.toml", "--case", "heavy")
    assert (code, table.count("same"), "stress['heavy']" in table, calls()) == (0, 2, True, ["0 heavy"])
    Path("broken").touch()
    code, table, errors = cli("rerun")
    assert (code, "stress['light']" in table, "case heavy: exit status 3" in errors) == (1, True, True)
    assert "no case 'hevy' among light, heavy" in cli("rerun", "study.toml", "--case", "hevy")[2]
    assert Path("study.jsonl").read_bytes() == journal


def test_dry_run_fills_each_case_with_its_own_values(cli):
    case_study(simulation='templates = ["deck"]', more='[derived]\nmoment = "load * x"')
    edit("study.toml", "load = 2", 'load = 2\nmodel = "laminar"\nforce = [0, 1.5]\nhot = false')
    edit("study.toml", "load = 4", 'load = 4\nmodel = "k-omega"\nforce = [1, 2.5]\nhot = true')
    Path("deck").write_text(
        "{{moment}} {{2 * load}} {{model}} {{force[1]:.2f}} {{hot}} {{where(model == 'laminar', 0, 1)}}"
    )
    code, printed, _ = cli("run", "--dry-run")
    decks = [Path(f"study.runs/dry-run/{case}/deck").read_text() for case in ("light", "heavy")]
    assert (code, decks) == (0, ["1.6 4 laminar 1.50 false 0", "3.2 8 k-omega 2.50 true 1"])
    assert (printed.count("cd "), "0.8 4 heavy 0" in printed, Path("study.jsonl").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass['light']", "mass", "choose one, as in mass['light'], or join them, as in max(mass)"),
        ("mass['light']", "mass['lihgt']", "there is no case 'lihgt' among light, heavy"),
        ("mass['light']", "mas['light']", "reads 'mas', which is no parameter or output; did you mean mass?"),
        ("mass['light']", "x['light']", "x has no cases"),
        ("load = 4", "laod = 4", "in the case heavy: simulation.command: line 1: {{load}} is not one of"),
        ("load = 4", "load = 4\nx = 1", "cases.heavy.x: a parameter, output or derived value has the same name"),
        ("load = 4", "load = nan", "cases.heavy.load: a value must be text, a finite number"),
        ("cases.heavy", 'cases."../up"', "cannot be the name of a folder"),
        ("cases.heavy", "cases.attempt-1", "cannot be the name of a folder"),
        ("cases.heavy", "cases.Light", "would share a folder"),
        ('"mass" }', '"mass", cases = "gust" }', "outputs.mass.cases: there is no [cases.gust]"),
        ("pause", "fail_if = [\"stress['heavy'] > 3\"]\npause", "a sign is judged in each case alone"),
        ('["bash", ', '["bash", "-c", "echo {{case}}", ', "would become shell text"),
    ],
)
def test_mistakes_are_found_before_anything_runs(cli, old, new, message):
    case_study()
    edit("study.toml", old, new)
    code, _, errors = cli("run")
    assert (code, calls()) == (2, [])
    assert message in errors


@pytest.mark.parametrize(("value", "message"), [("1", "cases.light: has no weight"), ("'a'", "weight: is text")])
def test_a_formula_reads_only_numbers_that_every_case_has(cli, value, message):
    case_study(objective="sum(weight * mass)")
    edit("study.toml", "load = 4", f"load = 4\nweight = {value}")
    assert message in cli("run")[2]


TOLD = """
[study]
objective = "mean(drag)"
limits = ["lift['climb'] >= 1"]
[parameters]
x = { low = 0, high = 1 }
[cases.cruise]
alpha = 2.0
[cases.climb]
alpha = 6.0
flaps = "half way"
"""


def test_ask_and_tell_whole_trials(cli):
    Path("study.toml").write_text(TOLD)
    lines = cli("ask", "study.toml", "--cases")[1].splitlines()
    assert [line.split(" ", 2)[2] for line in lines] == [
        "case=cruise alpha=2.0 flaps=''",
        "case=climb alpha=6.0 flaps='half way'",
    ]
    assert json.loads(cli("ask", "study.jsonl", "--json")[1])["cases"]["cruise"] == {"alpha": 2.0}
    cli("ask", "study.toml", "-n", 2)
    assert "needs an entry for each of the cases" in cli("tell", "study.toml", 0, "drag=1", "lift=[0,2]")[2]
    assert "no case 'clim'" in cli("tell", "study.toml", 0, "drag=[1,3]", "lift[clim]=2")[2]
    assert cli("tell", "study.toml", 0, "drag=[1,3]", "lift=[0,2]")[0] == 0
    assert cli("tell", "study.jsonl", 1, "drag[climb]=3", "drag['cruise']=1", "lift[climb]=2")[0] == 0
    assert cli("tell", "study.toml", 2, 1, 3, 2)[0] == 0
    optimizer = Optimizer.load("study.jsonl")
    optimizer.tell(3, outputs={"drag": [1, 3], "lift": {"climb": 2}}, noise_sd={"drag": 0.1})
    assert [(trial.value, trial.constraints) for trial in trials()] == [(2, [-1])] * 4
    assert trials()[3].noise_sd == {"drag['cruise']": 0.1, "drag['climb']": 0.1}
    optimizer.redefine(objective="drag['climb'] / alpha['climb']")
    assert trials()[0].value == 0.5
    assert cli("ask", "study.jsonl", "--cases")[1].count("alpha=") == 2


def test_tell_a_case_at_a_time(cli):
    def tell(case, *words):
        return cli("tell", "study.toml", 0, "--case", case, *words)

    Path("study.toml").write_text(TOLD)
    cli("ask", "study.toml")
    assert "waits for the case cruise" in tell("climb", "drag=0.30000000000000004", "lift=2", "polar=[1,nan]")[2]
    assert trials()[0].state == "pending"
    assert tell("cruise", "--fail", "no mesh")[0] == 0
    assert (trials()[0].state, trials()[0].reason, trials()[0].constraints) == ("failed", "case cruise: no mesh", [-1])
    assert (tell("cruise", 0.1)[0], list(trials()[0].outputs["drag"])) == (0, [0.1, 0.30000000000000004])
    assert np.array_equal(trials()[0].outputs["polar['climb']"], [1, np.nan], equal_nan=True)
    assert "has the case cruise already" in tell("cruise", 0.2)[2]
    cli("tell", "study.toml", 0, "--retract", "wrong units")
    assert "waits for the case climb" in tell("cruise", 0.2)[2]


@pytest.mark.parametrize("by_sheet", [False, True])
@pytest.mark.parametrize("climb", [("drag=0.3", "lift=2", "polar=[1,2]"), ("--fail", "no mesh")])
def test_a_case_that_was_told_early_outlasts_a_result_for_the_others(cli, by_sheet, climb):
    Path("study.toml").write_text(TOLD)
    cli("ask", "study.toml")
    cli("tell", "study.toml", 0, "--case", "climb", *climb)
    if by_sheet:
        header, row = csv.reader(cli("export", "study.toml")[1].splitlines())
        row[header.index("state")], row[header.index("drag['cruise']")] = "complete", "0.1"
        with Path("sheet.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, row])
        cli("import", "study.toml", "sheet.csv")
    else:
        Optimizer.load("study.jsonl").tell(0, outputs={"drag": {"cruise": 0.1}})
    trial = trials()[0]
    if "--fail" in climb:
        assert (trial.outputs["drag['cruise']"], trial.reason, avoided()) == (0.1, "case climb: no mesh", [True])
    else:
        assert (list(trial.outputs["drag"]), list(trial.outputs["polar['climb']"])) == ([0.1, 0.3], [1, 2])


@pytest.mark.parametrize("table", ["all.csv", "all.xlsx"])
def test_export_and_import_keep_a_failed_case(cli, table):
    case_study("[ $case$trial = heavy1 ] && exit 3", objective="max(mass)")
    cli("run")
    ours = trials()
    cli("export", "study.toml", "-o", table)
    assert "imported 0 results" in cli("import", "study.toml", table)[1]
    Path("study.jsonl").unlink()
    assert "imported 2 results" in cli("import", "study.toml", table)[1]
    assert [(t.state, t.value, t.reason) for t in trials()] == [(t.state, t.value, t.reason) for t in ours]
    assert (trials()[0].outputs, avoided()) == (ours[0].outputs, [False, True])
    edit("study.toml", "max(mass)", "mass['light']")
    cli("run", "--budget", 1)
    assert trials()[1].value == pytest.approx(ours[1].params["x"])


def test_import_finds_the_cases_in_titles_as_people_write_them(cli):
    case_study()
    with Path("old.csv").open("w", newline="") as file:
        rows = [["x", "mass (light)", "Stress_light [MPa]", "stress[heavy]"], [0.5, 0.5, 4, 8], [0.6, 0.6, 3, ""]]
        csv.writer(file).writerows(rows)
    with pytest.warns(UserWarning, match="1 row lacks an output"):
        assert cli("import", "study.toml", "old.csv")[0] == 0
    assert (list(trials()[0].outputs["stress"]), trials()[1].reason) == ([4, 8], "stress['heavy'] was not measured")
    edit("old.csv", "[MPa]", "[ksi]")
    assert "is in ksi" in cli("import", "study.toml", "old.csv")[2]
    Path("old.csv").write_text("x,mass,stress\n0.7,0.7,3\n")
    assert "no column \"mass['light']\"" in cli("import", "study.toml", "old.csv")[2]


def test_the_report_says_which_case_decides(cli):
    case_study("[ $case$trial = heavy1 ] && exit 3", budget=4)
    edit("study.toml", '10"]', '10", "mean(stress) <= 50"]')
    edit("study.toml", "load = 2", "load = 2\nremark = '<b>dry</b>'")
    cli("run")
    assert cli("report", "study.jsonl")[0] == 0
    section = Path("study.html").read_text("utf-8").partition('<section id="cases">')[2].partition("</section>")[0]
    assert "<b>heavy</b> is the worst case for max(stress) &lt;= 10" in section
    assert ("mean(stress)" in section, "&lt;b&gt;dry" in section) == (False, True)
    rows = {row[0]: row[1:] for line in section.splitlines() if (row := re.findall(r"<t[hd]>(.*?)</t[hd]>", line))}
    assert (rows["gave results"], rows["failed where others did not"]) == (["4", "3"], ["0", "1"])
    assert rows["worst case of max(stress) &lt;= 10"] == ["0", "3"]
    x = Optimizer.load("study.jsonl").best.params["x"]
    assert f'"exact">{10 - 2 / x} MPa' in rows["margin of max(stress) &lt;= 10"][0]


def test_cases_with_levels_options_and_two_objectives(cli):
    case_study(budget=7, settings="workers = 3")
    edit("study.toml", "\"mass['light']\"", "[\"mass['light']\", 'mean(stress)']")
    more = "ribbed = { choices = ['no', 'yes'] }\nrib = { low = 1, high = 2, when = \"ribbed == 'yes'\" }\n"
    edit("study.toml", "[outputs]", more + "mesh = { choices = [1, 2], costs = [1, 5] }\n[outputs]")
    edit("study.toml", "x = 0.8", "x = 0.8, ribbed = 'no'")
    edit("study.toml", "pause", "env = { DECK = '{{ribbed}} {{rib * load}} {{mesh}}' }\npause")
    assert cli("run")[0] == 0
    assert (len(calls()), stresses_are_right()) == (14, True)


def test_the_sample_with_cases(cli):
    """Trial 0 was abandoned, and trial 1 took over one of its cases. In trial 2 a case failed, and 3 is half told."""
    shutil.copytree(SAMPLES / "cases-v3", ".", dirs_exist_ok=True)
    assert [trial.state for trial in trials()] == ["abandoned", "complete", "complete", "pending"]
    assert (list(trials()[1].outputs["stress"]), trials()[2].reason[:25]) == ([2.5, 5], "case heavy: exit status 3")
    assert cli("reread")[1:] == ("read 2 trials again; 0 changed\n", "")
    cli("tell", "study.jsonl", 3, "--case", "light", "mass=1", "stress=2")
    assert list(trials()[3].outputs["stress"]) == [2, 7]


COOLING = """
[study]
budget = 14
seed = 0
[parameters]
rate = { low = 0.02, high = 0.5 }
room = { low = 10, high = 30 }
[cases.hot]
start = 90.0
step = 0.05
[cases.cold]
start = 5.0
step = 0.04
[match.temperature]
at = "minutes"
along = "time"
sd = 0.5
hot = { file = "hot.csv" }
cold = { file = "cold.csv", sd = 0.2 }
[outputs]
time = { column = 1 }
temperature = { column = 2, unit = "C" }
[simulation]
command = [
    "awk",
    "BEGIN { for (t = 0; t < 20.1; t += {{step}}) print t, {{room}} + {{start - room}} * exp(-{{rate}} * t) }",
]
"""


def cooling_study():
    """Returns the measured times, and for each case its start, its sd and what was measured."""
    minutes, tests = np.array([1.0, 2, 4, 8, 12, 20]), []
    for case, start, sd in (("hot", 90, 0.5), ("cold", 5, 0.2)):
        degrees = 21 + (start - 21) * np.exp(-0.12 * minutes) + sd * np.random.default_rng(start).normal(size=6)
        np.savetxt(f"{case}.csv", np.transpose([minutes, degrees]), delimiter=",", header="minutes,temperature")
        tests.append((start, sd, degrees))
    Path("study.toml").write_text(COOLING)
    return minutes, tests


def test_a_calibration_matches_one_measured_curve_a_case(cli):
    minutes, tests = cooling_study()

    def misfits(x):
        return np.ravel([(x[1] + (start - x[1]) * np.exp(-x[0] * minutes) - y) / sd for start, sd, y in tests])

    exact = least_squares(misfits, [0.1, 20])
    sds = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))
    code, printed, _ = cli("run")
    assert (code, "temperature['cold']" in printed) == (0, True)
    optimizer = Optimizer.load("study.jsonl")
    assert optimizer.best.value == pytest.approx(np.sum(misfits(optimizer.best.x) ** 2), rel=0.01)
    draws = np.array(list(optimizer.posterior(2000, seed=0).values()))
    assert (np.abs(draws.mean(axis=1) - exact.x) < 0.5 * sds).all()
    assert draws.std(axis=1) == pytest.approx(sds, rel=0.25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hot = {", "hott = {", "there is no case 'hott' among hot, cold"),
        ("[outputs]", "[match.time.warm]\nvalues = 1\nsd = 1\n[outputs]", "time has no case 'warm'"),
        (
            'hot = { file = "hot.csv" }\ncold = { file = "cold.csv", sd = 0.2 }',
            'file = "hot.csv"',
            "one case at a time",
        ),
        ('unit = "C"', 'unit = "K"', "is in C, but the study has it in K"),
        ("[match.temperature]", "[match.'log(temperature)']\ncolumn = 'temperature'", None),
        ("[match.temperature]", "[match.'temperature - start']\ncolumn = 'temperature'", None),
        ("seed = 0", "objective = 'total_misfit + rate'", None),
    ],
)
def test_what_a_calibration_with_cases_takes(cli, old, new, message):
    cooling_study()
    edit("hot.csv", "temperature", "temperature [C]")
    edit("study.toml", old, new)
    code, _, errors = cli("run", "--budget", 1)
    assert message in errors if message else (code, trials()[0].state) == (0, "complete")


def test_learning_and_reliability_take_the_curve_of_all_cases(cli):
    case_study(budget=6)
    edit("study.toml", "objective = \"mass['light']\"", 'learn = ["stress"]')
    assert cli("run")[0] == 0
    optimizer = Optimizer.load("study.jsonl")
    assert optimizer.predict([[0.8]], "stress")[0][0] == pytest.approx([2.5, 5], rel=0.01)
    assert list(optimizer.errors()) == ["stress"]

    edit("study.toml", 'learn = ["stress"]', "objective = 'x'\nreliability = 0.975")
    edit("study.toml", "high = 1", "high = 1, scatter = 0.02")
    assert cli("run", "--budget", 12)[0] == 0
    # The heavy case holds from 0.4 on, and 1.96 standard deviations are to spare.
    assert Optimizer.load("study.jsonl").optimum().params["x"] == pytest.approx(0.4392, abs=0.01)
