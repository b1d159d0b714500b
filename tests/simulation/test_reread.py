"""Taking results from kept folders again, whatever has become of those."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import SAMPLES
from studies import edit, study, trials

from ckopt import Optimizer

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="simulations need Linux or macOS"),
    pytest.mark.filterwarnings("ignore:the study changed"),
]

SOLVER = """
pathlib.Path("out.dat").write_text(f"mass {x} sag {2 * x}")
print("heat", 3 * x, "diverged" if sys.argv[2] == "0" else "finished")
"""


@pytest.fixture
def ran(cli):
    """A failure and three results."""
    options = {"arguments": '"{{x}}", "{{trial_id}}"', "more": "[outputs.heat]\npattern = 'heat'"}
    signs = "fail_if = ['diverged']\nrequire = ['heat']"
    study(SOLVER, 4, objective="file = 'out.dat'\npattern = 'sag'", simulation=signs, **options)
    cli("run")
    return trials()


def over_x(name):
    return [round(trial.outputs[name] / trial.params["x"], 9) if name in trial.outputs else None for trial in trials()]


def test_a_mended_pattern_needs_no_new_simulation_and_keeps_the_times(cli, ran):
    edit("study.toml", "'sag'", "'maas'")
    assert "ckopt reread" in cli("run")[2]
    cli("reread")
    edit("study.toml", "'maas'", "'mass'")
    cli("reread")
    assert over_x("loss") == [1] * 4
    assert [(t.state, t.finished) for t in trials()] == [(t.state, t.finished) for t in ran]
    assert (cli("run")[0], len(list(Path("study.runs").glob("*/*")))) == (0, 4)


@pytest.mark.parametrize("name", ["stdout.txt", "out.dat"])
def test_a_deleted_file_changes_no_result_and_no_failure(cli, ran, name):
    for path in Path("study.runs").rglob(name):
        path.unlink()
    assert cli("reread")[0] == 0
    assert trials() == ran


def test_a_pattern_is_mended_though_the_logs_are_gone(cli, ran):
    for path in Path("study.runs").rglob("stdout.txt"):
        path.unlink()
    edit("study.toml", "'sag'", "'mass'")
    assert (cli("reread")[0], over_x("loss"), over_x("heat")) == (0, [2, 1, 1, 1], [3] * 4)


def test_a_mistyped_file_is_named_and_the_guard_stays(cli, ran):
    edit("study.toml", "out.dat", "out.dta")
    code, _, errors = cli("reread")
    assert (code, "its folder has no out.dta" in errors) == (1, True)
    assert (trials()[1:], cli("run")[0]) == (ran[1:], 2)


def test_a_deleted_folder_leads_to_a_way_on(cli, ran):
    shutil.rmtree("study.runs/trial-00002")
    edit("study.toml", "'sag'", "'mass'")
    code, _, errors = cli("reread")
    assert (code, "trial 2: it has no folder" in errors, "--keep-results" in errors) == (1, True, True)
    assert (over_x("loss"), cli("run", "--keep-results")[0]) == ([1, 1, 2, 1], 0)


def test_corrections_by_hand_stay(cli, ran):
    opt = Optimizer.load("study.jsonl")
    for number in (1, 2):
        opt.retract(number, "a bad mesh")
    opt.fail(1, "a bad mesh")
    opt.tell(2, outputs={"loss": 0.125}, params={"x": 0.25})
    edit("study.toml", "'sag'", "'mass'")
    assert "2 trials stay as they were, such as trial 1: it was corrected by hand" in cli("reread")[2]
    assert (over_x("loss"), cli("run")[0]) == ([1, None, 0.5, 1], 0)


def test_a_run_reads_a_new_output_from_the_kept_folders_first(cli, ran):
    Path("study.runs/trial-00003/attempt-1/out.dat").unlink()
    edit("study.toml", "[simulation]", "[constraints.mass]\nfile = 'out.dat'\npattern = 'mass'\nmax = 2\n[simulation]")
    code, _, errors = cli("run")
    assert (code, "2 results gained" in errors, over_x("mass")) == (0, True, [None, 1, 1, None])
    assert [trial.value for trial in trials()] == [trial.value for trial in ran]


def test_a_study_of_version_2_that_was_misread_is_noticed_and_corrected(cli):
    """Its first table was cut short at a warning, so that a stress of 250 passed the limit."""
    shutil.copytree(SAMPLES / "study-v2", ".", dirs_exist_ok=True)
    assert (trials()[0].outputs["stress"], trials()[0].feasible) == (125, True)
    code, _, errors = cli("run", "--budget", 3)
    assert (code, "such as trial 0: `ckopt reread` corrects them" in errors, len(trials())) == (2, True, 2)
    assert cli("reread")[0] == 0
    assert (list(trials()[0].outputs["stress"]), trials()[0].feasible) == ([125, 250], False)
    assert (cli("run", "--budget", 3)[0], len(trials())) == (0, 3)


def test_on_a_terminal_the_answer_keep_does_what_the_flag_does_and_each_trial_gets_its_line(cli):
    shutil.copytree(SAMPLES / "study-v2", ".", dirs_exist_ok=True)
    edit("study.toml", "[simulation]", '[simulation]\nenv = { MESH = "fine" }')
    ours, theirs = os.openpty()
    os.write(ours, b"keep\n")
    command = [sys.executable, "-m", "ckopt", "run", "--budget=3"]
    done = subprocess.run(command, stdin=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}, timeout=60)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:  # Linux ends a terminal's output with an error.
        while part := terminal.read(4096):
            shown += part
    assert (done.returncode, len(trials())) == (0, 3)
    assert b"still hold?" in shown and b"trial 2 complete" in shown and b"3/3" in shown


def test_a_study_of_version_2_goes_on_if_no_folder_contradicts_it(cli):
    shutil.copytree(SAMPLES / "study-v2", ".", dirs_exist_ok=True)
    shutil.rmtree("study.runs/trial-00000")
    assert (cli("run", "--budget", 3)[0], len(trials())) == (0, 3)


def test_a_result_whose_table_is_now_in_doubt_is_withdrawn_until_the_doubt_is_settled(cli):
    shutil.copytree(SAMPLES / "study-v2", ".", dirs_exist_ok=True)
    edit("study.runs/trial-00000/attempt-1/stdout.txt", "WARNING: large strains", "2 was cut back")
    assert "line 3, '2 was cut back'" in cli("reread")[2]
    assert not trials()[0].feasible and "stress" not in trials()[0].outputs
    edit("study.toml", 'column = "stress"', 'column = "stress", skip = "cut back"')
    assert (cli("reread")[0], list(trials()[0].outputs["stress"])) == (0, [125, 250])
