"""``ckopt run`` against real processes."""

import json
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest
from conftest import SAMPLES
from studies import HELD, edit, gone, in_flight, shell_study, started, study, trials

from ckopt import Optimizer

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="simulations need Linux or macOS")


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


def test_steps_run_in_order_with_their_input_environment_and_timeouts(cli):
    Path("mesh.txt").write_text("{{half}} {{round(10 * x) + 1}}")
    Path("deck").mkdir()
    for name in ("deck/a.inc", "deck/b.inc", "deck/c.bak"):
        Path(name).write_text("1")
    odd = "a b; $(touch made) '"
    Path("study.toml").write_text(f"""
[study]
budget = 2
objective = "cells + parts"
start = {{ x = 0.5 }}
[parameters]
x = {{ low = 0, high = 1 }}
note = {json.dumps(odd)}
[derived]
half = "x / 2"
[outputs]
cells = {{ file = "mesh.out", pattern = ' (\\d+)' }}
parts = {{ pattern = 'parts' }}
[simulation]
files = ["deck/*.inc"]
env = {{ NOTE = "{{{{note}}}}" }}
keep = ["note"]
[[simulation.steps]]
command = "sh -c 'cat > mesh.out; printf %s \\"$NOTE\\" > note; touch scratch'"
stdin = "mesh.txt"
[[simulation.steps]]
name = "solve"
command = "sh -c 'sleep {{{{99 * trial_id}}}}; echo parts $(ls deck | wc -l)'"
timeout = 1
""")
    assert cli("run")[0] == 0
    good, late = (Path(f"study.runs/trial-0000{i}/attempt-1") for i in (0, 1))
    assert (trials()[0].value, (good / "mesh.out").read_text(), (good / "note").read_text()) == (8, "0.25 6", odd)
    assert trials()[1].reason.startswith("step solve: timeout: still running after 1 s")
    assert [(folder / name).exists() for folder in (good, late) for name in ("scratch", "deck")] == [0, 0, 1, 1]


def test_a_silent_step_is_not_given_the_words_of_the_one_before(cli):
    study("", 1)
    steps = "[[simulation.steps]]\ncommand = 'echo meshed {{x}}'\n[[simulation.steps]]\ncommand = 'false'\n#"
    edit("study.toml", "command =", steps)
    cli("run")
    assert trials()[0].reason.startswith("step false: exit status 1 (in")


def test_a_parameter_that_nothing_reads_is_named(cli):
    parameters = "\n".join(f"{name} = {{ low = 0, high = 1 }}" for name in ("deep", "idle", "priced"))
    options = {"arguments": '"{{x}}", "{{2 * half}}"', "more": "[derived]\nhalf = 'deep / 2'"}
    study("print(x)", settings="limits = ['loss + priced <= 9']", parameters=parameters, **options)
    with pytest.warns(match="no placeholder or formula reads idle;"):
        cli("run", "--dry-run")


def test_a_study_of_other_parameters_can_set_the_old_one_aside(cli):
    study("print(x)", 2)
    cli("run")
    edit("study.toml", "low = 0, high = 1", "low = 5, high = 6")
    code, _, errors = cli("run")
    assert (code, "nothing in common" in errors, "--set-aside" in errors) == (2, True, True)
    assert cli("run", "--set-aside")[0] == 0
    assert [trial.value > 4 for trial in (*Optimizer.load("study.1.jsonl").trials, *trials())] == [0, 0, 1, 1]


def test_what_the_solver_read_is_what_is_recorded(cli):
    parameters = (
        "y = { low = 1e-5, high = 9e-5 }\nz = { low = 0.0004, high = 0.0251 }\nw = { low = 1, high = 9, log = true }"
    )
    script = "print(json.dumps(dict(zip(['loss', 'y_', 'z_', 'w_'], (float(a[:20]) for a in sys.argv[1:])))))"
    options = {
        "arguments": '"{{x}}", "{{y}}", "{{z:.3f}}", "{{w:.2e}}"',
        "more": "[outputs]\ny_ = {}\nz_ = {}\nw_ = {}",
    }
    study(
        "import json\n" + script,
        9,
        "start = { x = 0.5, y = 4.5678901234567891e-05, z = 0.01234, w = 2 }",
        parameters=parameters,
        **options,
    )
    code, out, _ = cli("run")
    assert (code, "0.5, so the best is" in out) == (0, True)
    assert all(list(trial.params.values()) == list(trial.outputs.values()) for trial in trials())
    assert all(0.001 <= trial.params["z"] <= 0.025 for trial in trials())
    edit("study.toml", "{{z:.3f}}", "{{z:4.3f}}")
    assert "overflows its 4 characters" in cli("run")[2]


def test_a_solver_that_exits_with_0_after_diverging(cli):
    script = """
turn = int(sys.argv[2])
print("residual", 1 if turn == 0 else 1e-9, "\\nresidual 1e-8\\nloss", x)
if turn == 1: print("WARNING: diverged at step 12", file=sys.stderr)
if turn != 2: print("Job finished")
"""
    signs = 'require = ["Job finished"]\nfail_if = ["diverged", "residual > 1e-3"]'
    more = "[outputs.residual]\npattern = 'residual'\nall = true"
    study(script, 4, objective="pattern = 'loss'", simulation=signs, arguments='"{{x}}", "{{trial_id}}"', more=more)
    errors = cli("run")[2]
    assert [(trial.reason or "").split(" (in")[0] for trial in trials()] == [
        "fail_if: residual > 1e-3", "fail_if: WARNING: diverged at step 12",
        "require: nothing matches 'Job finished'", "",
    ]  # fmt: skip
    assert trials()[0].outputs["residual"].tolist() == [1, 1e-8]
    assert [f"trial {number} " in errors for number in range(4)] == [True] * 4
    edit("study.toml", "residual > 1e-3", "residaul > 1e-3")
    assert "'residaul', which is no output" in cli("run")[2]


def test_an_outage_waits_costs_nothing_and_teaches_nothing(cli):
    script = """
attempt = int(os.getcwd()[-1])
if attempt == 1: print("No licence available"); sys.exit(1)
if attempt == 2: sys.exit(75)
print(x)
"""
    study(script, 2, simulation='transient = ["No licence", 75]\npause = 0.05')
    assert cli("run")[0] == 0
    assert [trial.state for trial in trials()] == ["complete"] * 2
    edit("study.toml", "pause = 0.05", "pause = 0.05\nmax_wait = 0.06")
    edit("study.toml", "budget = 2", "budget = 3\nmax_failures = 1")
    code, _, errors = cli("run")
    assert (code, "an outage lasted" in errors, trials()[2].state) == (1, True, "abandoned")


def test_a_study_that_fails_alike_stops_early_and_its_failures_can_be_retried(cli):
    study("print(x) if os.path.exists('../../../mended') else (print('*ERROR in element', x), sys.exit(3))", 30)
    code, _, errors = cli("run")
    assert (code, len(trials())) == (1, 5)
    assert "all failed in the same way; the last: exit status 3: *ERROR in element" in errors
    assert "(in study.runs/trial-00004/attempt-1)" in errors
    designs = [trial.params for trial in trials()]
    Path("mended").touch()
    assert cli("run", "--retry-failed", "--budget", 5)[0] == 0
    assert [{"x": trial.value} for trial in trials()] == designs


@pytest.mark.parametrize(("name", "old", "new", "named"), [
    ("sim.py", "print(x)", "print(2 * x)", "sim.py"), ("study.toml", '"{{x}}"', '"{{x / 2}}"', "the command"),
])  # fmt: skip
def test_a_changed_simulation_makes_the_user_choose(cli, name, old, new, named):
    study("print(x)", 1)
    cli("run")
    edit(name, old, new)
    code, _, errors = cli("run", "--budget", 2)
    assert (code, f"{named} changed" in errors, len(trials())) == (2, True, 1)
    assert [cli("run", *words)[0] for words in (["--budget", 2, "--keep-results"], ["--budget", 3])] == [0, 0]
    edit(name, new, old)
    assert "study.1.jsonl" in cli("run", "--set-aside")[2]
    assert (len(trials()), len(Optimizer.load("study.1.jsonl").trials), len(list(Path("study.1.runs").iterdir()))) == (
        1,
        3,
        3,
    )


@pytest.mark.filterwarnings("ignore:the study changed")
def test_a_folder_of_version_1_is_read_again_run_again_and_goes_on(cli):
    shutil.copytree(SAMPLES / "study-v1", ".", dirs_exist_ok=True)
    best = json.loads(cli("best", "study.toml", "--json")[1])
    width = best["params"]["width"]
    assert best["outputs"] == pytest.approx({"dry mass": 2 * width, "stress": 1000 / width})
    assert best["constraints"] == pytest.approx([10 - 1000 / width, 1000 / width - 250])
    edit("study.toml", "[simulation]", "[outputs.sag]\npattern = 'sag ='\n[simulation]")
    edit("study.toml", "seed = 0", "seed = 0\nlimits = ['sag <= 0.125']")
    assert "6 changed" in cli("reread")[1]
    assert [trial.outputs["sag"] for trial in trials()] == [1 / trial.params["width"] for trial in trials()]
    assert len(list(Path("study.runs").glob("*/*"))) == 6
    code, _, errors = cli("run", "--budget", 14)
    assert (code, "no record of which simulation gave the 6 results" in errors) == (0, True)
    assert Optimizer.load("study.jsonl").best.value == pytest.approx(16, abs=0.1)
    code, out, _ = cli("rerun")
    assert (code, out.count("same"), len(trials())) == (0, 3, 14)
    shutil.copy("study.toml", "new.toml")
    edit("new.toml", "limits = ['sag <= 0.125']", "")
    assert "imported 6" in cli("import", "new.toml", "export.csv")[1]
    assert json.loads(cli("best", "new.toml", "--json")[1])["outputs"] == pytest.approx(best["outputs"])


def test_levels_of_fidelity_from_a_study_file(cli):
    levels = "cells = { choices = [10, 80], costs = [1, 5] }"
    study(
        "print((x - 0.3 - 1 / int(sys.argv[2])) ** 2)",
        99,
        "max_cost = 40",
        parameters=levels,
        arguments='"{{x}}", "{{cells}}"',
    )
    code, _, log = cli("run")
    assert code == 0
    for trial in trials():
        mark = " at cells = 10" if trial.params["cells"] == 10 else ""
        assert f"trial {trial.id} complete{mark}:" in log
    status = json.loads(cli("status", "study.toml", "--json")[1])
    assert 35 < status["cost"] == sum(1 if trial.params["cells"] == 10 else 5 for trial in trials()) <= 40
    assert status["best"]["params"] == pytest.approx({"x": 0.3125, "cells": 80}, abs=0.02)


def test_a_start_that_is_always_lost_does_not_hold_up_the_run_and_is_kept_for_the_next(cli):
    script = '[ $1 = 0.25 -a ! -e ../../../licence ] && exit 75; echo "$1"'
    shell_study(script, 1, simulation="transient = [75]\nmax_wait = 0.01", settings="start = { x = 0.25 }")
    code, _, errors = cli("run")
    assert (code, "3 abandoned, such as trial 0" in errors) == (0, True)
    assert [trial.state for trial in trials()] == ["abandoned"] * 3 + ["complete"]
    Path("licence").touch()
    assert (cli("run", "--budget", 2)[0], len(trials()), trials()[-1].value) == (0, 5, 0.25)


def test_a_trial_whose_limit_has_no_value_is_called_incomplete(cli):
    shell_study('echo "$1"', settings='limits = ["sqrt(loss - 2) <= 1"]')
    assert "1 incomplete, such as trial 0" in cli("run")[2]
