"""``ckopt run`` against real processes."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from conftest import until

from ckopt import Optimizer, minimize
from ckopt.simulation.results import extract
from ckopt.simulation.schema import Output
from ckopt.simulation.template import fill, fill_bytes


def study(script, budget=3, settings="", objective="", simulation="", parameters="", arguments='"{{x}}"'):
    Path("sim.py").write_text(f"import os, sys, time, pathlib, subprocess\nx = float(sys.argv[1])\n{script}\n")
    Path("study.toml").write_text(f"""
[study]
budget = {budget}
seed = 0
{settings}
[parameters]
x = {{ low = 0, high = 1 }}
{parameters}
[objectives.loss]
{objective}
[simulation]
command = ["{{{{python}}}}", "{{{{study_dir}}}}/sim.py", {arguments}]
{simulation}
""")


def trials():
    return Optimizer.load("study.jsonl").trials


def started():
    return subprocess.Popen(
        [sys.executable, "-m", "ckopt", "run", "study.toml"], stderr=subprocess.PIPE, start_new_session=True
    )


def gone(pid):
    return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_the_starter_runs_and_resumes_toward_one_budget(cli):
    assert cli("init")[0] == 0
    assert "will not overwrite" in cli("init")[2]
    code, out, _ = cli("run", "study.toml", "--dry-run")
    assert (code, Path("study.jsonl").exists()) == (0, False)
    assert "simulate.py input.txt" in out
    assert "{{" not in Path("study.runs/dry-run/input.txt").read_text()
    assert [cli("run", "study.toml", "--budget", n)[0] for n in (8, 12, 12)] == [0, 0, 0]
    assert [trial.state for trial in trials()] == ["complete"] * 12
    attempt = Path("study.runs/trial-00003/attempt-1")
    assert f"width {trials()[3].params['width']!r}\n" in (attempt / "input.txt").read_text()
    assert json.loads((attempt / "ckopt-status.json").read_text())["exit_status"] == 0
    assert repr(trials()[3].value) in (attempt / "stdout.txt").read_text()


def test_values_are_arguments_never_shell_text(cli):
    text = "a b; touch made $(touch made) '\""
    study(
        f"print(int(sys.argv[2] == {text!r}))",
        1,
        parameters=f"note = {json.dumps(text)}",
        arguments='"{{x}}", "{{note}}"',
    )
    cli("run")
    assert trials()[0].value == 1
    assert not list(Path().rglob("made"))
    Path("study.toml").write_text(Path("study.toml").read_text().replace('"{{python}}"', '"sh", "-c", "echo {{note}}"'))
    assert "would become shell text" in cli("run")[2]


def test_bad_results_fail_their_own_trials_with_the_reason(cli):
    Path("case").mkdir()
    Path("case/out.txt").write_text("9.0")
    script = """
out, turn = pathlib.Path("case/out.txt"), int(sys.argv[2])
if turn == 0: out.unlink()
if turn == 2: out.write_text("diverged")
if turn == 3: sys.exit("no licence")
if turn == 4: out.write_text("NaN")
if turn == 5: out.write_text("1.5D-03")
"""
    study(
        script, 6, objective='file = "case/out.txt"', simulation='files = ["case"]', arguments='"{{x}}", "{{trial_id}}"'
    )
    assert cli("run")[0] == 0
    for trial, cause in zip(
        trials(), ["missing", "stale", "'diverged' is not a number", "exit status 1: no licence", "nan"], strict=False
    ):
        assert cause in trial.reason
    assert trials()[5].value == 1.5e-3


def test_retries_and_a_run_that_only_fails(cli):
    study("sys.exit(3) if 'attempt-1' in os.getcwd() else print(x)", 1, simulation="retries = 1")
    assert (cli("run")[0], trials()[0].state) == (0, "complete")
    study("sys.exit('broken')", 50, settings="max_failures = 2")
    code, _, errors = cli("run", "--keep-results")
    assert (code, len(trials())) == (1, 3)
    assert "broken" in errors


def test_folders_of_a_deleted_study_are_not_reused(cli):
    for value in (1, 2):
        study(f"print({value})", 1)
        cli("run")
        assert trials()[0].value == value
        Path("study.jsonl").unlink()


def test_a_timeout_ends_children_in_their_own_sessions(cli):
    script = """
rank = "import os, signal, time; signal.signal(15, signal.SIG_IGN); os.fork() and os._exit(0); "
rank += "print(os.getpid(), flush=True); time.sleep(99)"
for env in (None, {}):
    subprocess.Popen([sys.executable, "-c", rank], start_new_session=True, env=env)
time.sleep(99)
"""
    study(script, 1, simulation="timeout = 2")
    cli("run")
    assert "timeout" in trials()[0].reason
    pids = Path("study.runs/trial-00000/attempt-1/stdout.txt").read_text().split()
    assert [gone(int(pid)) for pid in pids] == [True, True]


HELD = """
pathlib.Path("pid").write_text(str(os.getpid()))
while not os.path.exists("../../../go"): time.sleep(0.02)
print(x)
"""


def in_flight(count):
    until(lambda: sum(bool(path.read_text()) for path in Path("study.runs").glob("*/*/pid")) == count)
    return [int(path.read_text()) for path in sorted(Path("study.runs").glob("*/*/pid"))]


def test_a_killed_run_adopts_its_live_simulations_and_repeats_its_dead_ones(cli):
    study(HELD, 4, settings="workers = 2")
    with started() as first:
        pids = in_flight(2)
        first.kill()
    for process in (psutil.Process(pids[1]).parent(), psutil.Process(pids[1])):
        process.kill()
    with started() as second:
        in_flight(3)
        Path("go").touch()
        assert second.wait(60) == 0
    assert [trial.value for trial in trials()] == [trial.params["x"] for trial in trials()]
    assert [len(list(folder.glob("attempt-*"))) for folder in sorted(Path("study.runs").iterdir())] == [1, 2, 1, 1]


def test_an_interrupt_ends_the_simulations_and_the_next_run_repeats_them(cli):
    study(HELD, 2, settings="workers = 2")
    with started() as run:
        pids = in_flight(2)
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 130
    assert all(map(gone, pids))
    Path("go").touch()
    assert cli("run")[0] == 0
    assert [trial.state for trial in trials()] == ["complete"] * 2


def test_dask_with_a_worker_killed_in_mid_run(cli):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
        study(HELD, 6, settings=f'scheduler = "{cluster.scheduler_address}"')
        with started() as run:
            psutil.Process(in_flight(2)[0]).parent().parent().kill()
            Path("go").touch()
            assert run.wait(120) == 0
        assert [trial.value for trial in trials()] == [trial.params["x"] for trial in trials()]
        assert len(trials()) == 6
        with Client(cluster) as client:
            assert minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], 15, executor=client, seed=0).fun < 1e-3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("budget = 3", "bugdet = 3", "study.bugdet: unknown key; did you mean budget?"),
        ("budget = 3", 'budget = "3"', "study.budget"),
        ("budget = 3", "", "study.budget: is missing"),
        ("budget = 3", "budget = ", "line 3"),
        ("low = 0", "low = 2", "parameters.x: low (2.0) is above high"),
        ("low = 0, ", "", "parameters.x: give low and high"),
        ("[objectives.loss]", "[objectives.loss]\npattern = '('", "objectives.loss.pattern"),
        ("[objectives.loss]", "[objectives.loss]\n[constraints.g]", "constraints.g: give min, max or both"),
        ("{{x}}", "{{y}}", "simulation.command: line 1: {{y}} is not one of"),
        ("{{python}}", "no-such-solver", "simulation.command: cannot find"),
        ("[simulation]", "[simulation]\ntemplates = ['deck']", "simulation.templates: there is no 'deck'"),
        ("seed = 0", "known_constraints = ['z < 1']", "study.known_constraints"),
    ],
)
def test_a_mistake_is_named_with_its_key(cli, old, new, cause):
    study("print(x)")
    Path("study.toml").write_text(Path("study.toml").read_text().replace(old, new))
    code, _, errors = cli("run")
    assert (code, Path("study.jsonl").exists()) == (2, False)
    assert cause in errors


def test_templates_leave_other_braces_alone():
    foam = (
        "inlet { value uniform ({{u}} 0 0); n ${{ n }}; m ${n}; c #{ return {{1, 2}}; #}; w {{{ n }}}; f {{u:.2e}}; }"
    )
    expected = "inlet { value uniform (0.30000000000000004 0 0); n ${{ n }}; m ${n}; c #{ return {{1, 2}}; #}; "
    expected += "w {4}; f 3.00e-01; }"
    assert fill(foam, {"u": 0.1 + 0.2, "n": 4}) == expected
    for encoding in ("cp1252", "utf-16", "utf-8-sig"):
        assert fill_bytes("µ = {{n}}\r\n".encode(encoding), {"n": 4}) == "µ = 4\r\n".encode(encoding)


@pytest.mark.parametrize(
    ("text", "how", "value"),
    [
        ("step 1\n -2.5d+01 \n\n", {}, -25),
        ("1.5-103", {}, 1.5e-103),
        ('[log] start\n{\n "drag": 2,\n "parts": [\n  {"drag": 3}\n ]\n}\ndone', {}, 2),
        ('{"forces": {"drag": [4, 5]}}', {"key": "forces.drag.1"}, 5),
        ("Cd = 1\nCd = 2.5D-1 N", {"pattern": r"Cd = ([0-9.]+)"}, 0.25),
        ("Cd: 7, Cl: 8", {"pattern": "Cd"}, 7),
        ("Cd = 1,5\n", {"pattern": r"Cd = ([0-9.]+)"}, None),
        ("Cd = ******", {"pattern": r"Cd = (\S+)"}, None),
        ("iteration 12", {}, None),
        ("[1]\n0.5", {}, 0.5),
        ('{"drag": 0.5}\n{"drag": nan}', {}, None),
        ('{"drag": 0.5}\n{"drag": 0.', {}, None),
        ("Cd = 0.5\nCd = -nan", {"pattern": r"Cd = ([0-9.]+)"}, None),
        ("Cd = 1,234.5", {"pattern": r"Cd = ([0-9.]+)"}, None),
        ('{"drag": null}', {}, None),
    ],
)
def test_reading_a_result(tmp_path, text, how, value):
    (path := tmp_path / "out").write_text(text)
    if value is None:
        with pytest.raises(ValueError, match=r"not a number|comma|cut short|ends with"):
            extract(path, "drag", Output(**how), True)
    else:
        assert extract(path, "drag", Output(**how), True) == value
