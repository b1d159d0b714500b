"""How attempts end, where a real Slurm would be too slow or cannot be made to do it.

Slurm's commands are shell scripts here. Its words are those of a real 22.05, or of the source of later versions.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import SAMPLES, until
from studies import all_results_are_right, attempts, edit, gone, shell_study, trials

from ckopt.simulation.launching import records, supervisor
from ckopt.simulation.launching.slurm import refusals, watch
from ckopt.simulation.launching.slurm.commands import Answer, Job
from ckopt.simulation.launching.slurm.fate import judged, noticed_state

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="simulations need Linux or macOS")

FIRST = Path("study.runs/trial-00000/attempt-1")
#: Runs the job at once, unless `before` says otherwise. Job n's script is $script, and its folder is $attempt.
SBATCH = """
echo >> submitted; n=$(wc -l < submitted | tr -d ' '); script=$1; attempt=$(dirname "$(dirname "$script")")
run() { SLURM_JOB_ID=$n bash "$script" > "$attempt/ckopt-slurm/${n}_log.out" 2>&1; }
echo COMPLETED > state-$n
. ./before
run
echo "Submitted batch job $n$suffix"
"""
SQUEUE = 'for last; do :; done; . ./asked; cat "state-${last#--jobs=}"'


@pytest.fixture
def slurm(cli, tmp_path, monkeypatch):
    """The folder of the stand-in, in which `before` and `asked` are scripts that a test may fill."""
    home = tmp_path / "slurm"
    home.mkdir()
    for name, text in {
        "sbatch": SBATCH,
        "squeue": SQUEUE,
        "sacct": "exit 1",
        "scancel": "echo $@ >> cancelled",
    }.items():
        (home / name).write_text(f"#!/bin/bash\ncd '{home}'\n{text}\n")
        (home / name).chmod(0o755)
    (home / "before").touch()
    (home / "asked").touch()
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(watch, "FIRST_PAUSE", 0.01)
    shell_study('echo "$1"', cluster='walltime = "10"')
    return home


def submissions(slurm):
    return len((slurm / "submitted").read_text().splitlines())


@pytest.mark.parametrize("name", ["TERM", "USR2"])
def test_a_local_solver_that_saves_on_a_signal_gives_no_result(cli, caplog, name):
    shell_study(f'case $PWD in *attempt-1) echo -999; kill -{name} $PPID; exit 0;; esac; echo "$1"')
    cli("run")
    assert (all_results_are_right(), attempts(), f"stopped by SIG{name}" in caplog.text) == (True, [2], True)


def test_the_signal_may_reach_the_supervisor_after_the_solver_has_gone(cli):
    later = "(while kill -0 $$ 2> /dev/null; do :; done; kill $PPID) &"
    shell_study(f'case $PWD in *attempt-1) {later} kill $$;; esac; echo "$1"')
    cli("run")
    assert (all_results_are_right(), attempts()) == (True, [2])


def test_an_interrupted_rerun_leaves_no_solver_behind(cli):
    shell_study('case $PWD in *rerun-*) echo $$ > ../../../pid; exec sleep 60;; esac; echo "$1"')
    cli("run")
    with subprocess.Popen([sys.executable, "-m", "ckopt", "rerun"], stderr=subprocess.DEVNULL) as rerun:
        until(lambda: Path("pid").exists() and Path("pid").read_text())
        rerun.send_signal(signal.SIGTERM)
    assert gone(int(Path("pid").read_text()))


def test_time_spent_suspended_does_not_count_toward_a_timeout(monkeypatch):
    clock = iter([0, 0.25, 3600, 3600.25])
    with monkeypatch.context() as patch:
        patch.setattr(supervisor, "time", type("Time", (), {"monotonic": clock.__next__}))
        stopwatch = supervisor.Stopwatch()
        assert [stopwatch.read() for _ in range(3)] == [0.25, 1.25, 1.5]


def test_a_supervisor_that_cannot_start_is_quoted(cli, monkeypatch):
    shell_study('echo "$1"')
    monkeypatch.setattr(supervisor, "__file__", "missing.py")
    cli("run")
    assert (trials()[0].state, "can't open file" in trials()[0].reason) == ("abandoned", True)


@pytest.mark.parametrize(
    ("state", "outcome", "jobs"),
    [("TIMEOUT", "walltime expired", 1), ("OUT_OF_MEMORY", "out of memory", 1), ("CANCELLED", None, 2)],
)
def test_slurm_s_word_beats_an_exit_status_of_0(cli, slurm, state, outcome, jobs):
    (slurm / "before").write_text(f"[ $n = 1 ] && echo {state} > state-1")
    cli("run")
    assert submissions(slurm) == jobs
    assert all_results_are_right() if outcome is None else outcome in trials()[0].reason


NOTICE = "slurmstepd: error: *** STEP 7.0 ON n1 CANCELLED AT 2026-01-05T10:00:00{} ***\n"


@pytest.mark.parametrize(
    ("log", "state"),
    [
        (NOTICE.format("") + "srun: error: n1: tasks 0-1: Terminated", "CANCELLED"),
        (NOTICE.format("") + "task 0: Exited with exit code 1\nsrun: Terminating StepId=7.0", "CANCELLED"),
        (NOTICE.format(" DUE to SIGNAL Terminated"), "CANCELLED"),
        (NOTICE.format(" DUE TO PREEMPTION"), "PREEMPTED"),
        (NOTICE.format(" DUE TO TIME LIMIT"), "TIMEOUT"),
        (NOTICE.format(" DUE TO NODE FAILURE, SEE SLURMCTLD LOG FOR DETAILS"), "NODE_FAIL"),
        ("slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.batch. Some of your", "OUT_OF_MEMORY"),
        ("slurmstepd: error: Detected 2 oom_kill events in StepId=7.0. Some of the step tasks", "OUT_OF_MEMORY"),
        ("error: StepId=7.0 exceeded memory limit (3 > 1), being killed\n" + NOTICE.format(""), "OUT_OF_MEMORY"),
        # The step ended itself, so its exit status decides.
        ("srun: launch/slurm: _step_signal: Terminating StepId=7.0\n" + NOTICE.format(""), None),
        ("MPI_ABORT was invoked on rank 0\n" + NOTICE.format(""), None),
        ("srun: forcing job termination\n" + NOTICE.format(""), None),
        (NOTICE.format("") + "srun: error: n1: tasks 0,2-3: Killed", None),
        (NOTICE.format(" DUE TO TASK FAILURE"), None),
        # The solver has printed the log of another job.
        (NOTICE.format(" DUE TO TIME LIMIT").replace("7.0", "71.0"), None),
    ],
)  # fmt: skip
def test_notices(log, state):
    assert noticed_state(log, "7") == state


@pytest.mark.parametrize(
    ("facts", "ended"),
    [
        ({"slurm": "NODE_FAIL", "srun": False}, "exit"),
        ({"slurm": "NODE_FAIL", "srun": True}, "stopped"),
        ({"slurm": "TIMEOUT", "preempted": True, "ended": "stopped"}, "stopped"),
        ({"slurm": "CANCELLED", "ended": "timeout"}, "timeout"),
    ],
)
def test_witnesses_that_disagree(tmp_path, facts, ended):
    assert judged(tmp_path, {"ended": "exit", "exit_status": 0} | facts, "7")["ended"] == ended


def test_a_step_that_is_preempted_inside_the_run_s_own_job_is_repeated(cli, slurm, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    shell_study(f'case $PWD in *attempt-1) echo "{NOTICE.format("")}" >&2; echo -999; exit;; esac; echo "$1"')
    cli("run")
    assert (all_results_are_right(), attempts()) == (True, [2])


@pytest.mark.parametrize("name", ["ckopt-status.json", "stdout.txt"])
def test_a_file_that_shows_late_is_awaited(cli, slurm, name):
    """Until then, the status is absent, and the log holds only an early value."""
    edit("sim.sh", 'echo "$1"', 'echo -999; echo "$1"')
    early = 'echo -999 > "$attempt/stdout.txt"' if name == "stdout.txt" else ":"
    (slurm / "before").write_text(f"""
run; mv "$attempt/{name}" hidden; {early}
(sleep 0.7; mv hidden "$attempt/{name}") > /dev/null 2>&1 &
run() {{ :; }}""")
    cli("run")
    assert (all_results_are_right(), submissions(slurm)) == (True, 1)


def test_part_of_a_log_is_never_read_as_the_whole(cli, slurm, monkeypatch):
    monkeypatch.setattr(records, "PATIENCE", 0.1)
    (slurm / "before").write_text('if [ $n = 1 ]; then run; echo 0 > "$attempt/stdout.txt"; fi')
    cli("run")
    assert (all_results_are_right(), submissions(slurm)) == (True, 2)


@pytest.mark.parametrize(
    "answer",
    ["exit 0", "echo 'error: Invalid job id specified' >&2; exit 1", "echo 'Unable to contact' >&2; exit 1"],
)
def test_a_job_of_which_slurm_says_nothing_is_awaited(cli, slurm, monkeypatch, answer):
    monkeypatch.setattr(watch, "VERDICT_PATIENCE", 0.1)
    edit("sim.sh", "echo", "sleep 0.4; echo")
    (slurm / "before").write_text("run > /dev/null 2>&1 &\nrun() { :; }")
    (slurm / "asked").write_text(answer)
    cli("run")
    assert (all_results_are_right(), submissions(slurm)) == (True, 1)


def test_a_job_that_has_vanished_is_replaced_and_cannot_start_later(cli, slurm, monkeypatch):
    monkeypatch.setattr(records, "PATIENCE", 0.1)
    (slurm / "before").write_text("if [ $n = 1 ]; then : > state-1; run() { :; }; fi")
    cli("run")
    assert (all_results_are_right(), (slurm / "cancelled").read_text()) == (True, "1\n")
    subprocess.run(["bash", *FIRST.glob("ckopt-slurm/*.sh")], check=True)
    assert not (FIRST / "stdout.txt").exists()


@pytest.mark.parametrize("change", ["restarted", "replaced"])
def test_a_job_never_runs_in_a_folder_that_is_not_fresh_or_not_its_own(cli, slurm, change):
    cli("run")
    log = (FIRST / "stdout.txt").read_text()
    if change == "restarted":
        (FIRST / "ckopt-status.json").rename(FIRST / "ckopt-running")
    else:
        (FIRST / "ckopt-status.json").unlink()
        edit(FIRST / "ckopt-job.json", '"token": "', '"token": "another')
    subprocess.run(["bash", *FIRST.glob("ckopt-slurm/*.sh")], capture_output=True)
    assert (FIRST / "stdout.txt").read_text() == log
    assert (records.read_status(FIRST) or {}).get("ended") == ("stopped" if change == "restarted" else None)


def test_a_job_is_cancelled_if_its_run_is_stopped_while_it_is_submitted(cli, slurm):
    (slurm / "before").write_text('touch "$attempt/../ckopt-stop"; echo PENDING > state-1; run() { :; }')
    cli("run")
    assert (slurm / "cancelled").read_text() == "1\n"


def test_a_job_on_another_cluster_is_asked_for_there(cli, slurm):
    (slurm / "before").write_text("suffix=' on cluster far'; echo TIMEOUT > state-1")
    (slurm / "asked").write_text('[[ $* = *--clusters=far* ]] || exit 0; echo "CLUSTER: far"')
    cli("run")
    assert "walltime expired" in trials()[0].reason


@pytest.mark.parametrize(("log", "quoted"), [("libpython3.so: cannot open", "libpython3.so"), ("", "can the nodes")])
def test_a_job_that_dies_before_the_solver_starts_says_why(cli, slurm, log, quoted):
    (slurm / "before").write_text(
        f'echo FAILED > state-$n; echo "{log}" > "$attempt/ckopt-slurm/${{n}}_log.out"; run() {{ :; }}'
    )
    cli("run")
    assert (trials()[0].state, quoted in trials()[0].reason, submissions(slurm)) == ("abandoned", True, 3)


def test_a_submission_whose_answer_was_lost_is_not_repeated(cli, slurm):
    (slurm / "before").write_text('run; echo "1 $script" > listed; echo "Socket timed out on send/recv" >&2; exit 1')
    (slurm / "asked").write_text("if [[ $* = *--user=* ]]; then cat listed; exit; fi")
    cli("run")
    assert (all_results_are_right(), submissions(slurm)) == (True, 1)


POLICY = (
    "Batch job submission failed: Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
)


@pytest.mark.parametrize(
    ("message", "passes"),
    [
        ("Required partition not available (inactive or drain)", True),
        ("Required node not available (down, drained or reserved)", True),
        ("Unable to contact slurm controller (connect failure)", True),
        ("Zero Bytes were transmitted or received", True),
        ("Resource temporarily unavailable", True),
        ("System submissions disabled", True),
        ("Slurm backup controller in standby mode", True),
        ("Requested reservation not usable now", True),
        (f"QOSMaxSubmitJobPerUserLimit sbatch: error: {POLICY}", True),
        (f"AssocGrpSubmitJobsLimit sbatch: error: {POLICY}", True),
        (POLICY, True),
        (f"QOSMaxWallDurationPerJobLimit sbatch: error: {POLICY}", False),
        (f"AssocGrpCPUMinutesLimit sbatch: error: {POLICY}", False),
        (f"QOSMinGRES sbatch: error: {POLICY}", False),
        ("Requested time limit is invalid (missing or exceeds some limit)", False),
        ("Time limit specification required, but not provided", False),
        ("Burst Buffer resource limit exceeded", False),
        ("Requested node configuration is not available", False),
        ("Slurm internal error, contact system administrator", False),
        ("unrecognized option '--timeout'", False),
    ],
)
def test_which_refusals_pass(message, passes):
    assert refusals.passes(f"sbatch: error: {message}") is passes


@pytest.mark.parametrize(
    ("partitions", "reason", "never"),
    [
        ("a", "QOSMaxWallDurationPerJobLimit", True),
        ("a", "AssocMaxCpuPerJobLimit", True),
        ("a,b", "PartitionTimeLimit", False),
        ("a", "PartitionConfig", True),
        ("a", "AccountNotAllowed", True),
        ("a", "PartitionDown", False),
        ("a", "QOSMaxJobsPerUserLimit", False),
    ],
)
def test_which_waiting_jobs_never_start(partitions, reason, never):
    assert bool(refusals.why_never_starts(Job("1"), Answer("PENDING", "N/A", partitions, reason))) is never


def test_variables_give_only_the_options_that_the_study_leaves_open(cli, slurm, monkeypatch):
    edit("study.toml", "walltime", 'queue = "mine"\nwalltime')
    given = {"SBATCH_PARTITION": "theirs", "SBATCH_ACCOUNT": "group", "SLURM_MPI_TYPE": "pmix", "SLURM_NTASKS": "9"}
    for name, value in (given | {"SLURM_JOB_ID": "77", "PMI_RANK": "0", "PMIX_MCA_gds": "hash"}).items():
        monkeypatch.setenv(name, value)
    (slurm / "before").write_text("env | grep -E '^(SBATCH|SLURM|PMI)' | sort > seen")
    cli("run")
    script = next(FIRST.glob("ckopt-slurm/*.sh")).read_text()
    assert ("--partition=mine" in script, "--account=group" in script, "theirs" in script) == (True, True, False)
    assert (slurm / "seen").read_text().split() == ["PMIX_MCA_gds=hash", "SLURM_MPI_TYPE=pmix"]


def test_options_that_would_spoil_a_result(cli, slurm):
    edit("study.toml", "walltime", 'options = { array = "1-3" }\nwalltime')
    code, _, errors = cli("run")
    assert (code, "array cannot be used" in errors) == (2, True)
    edit("study.toml", 'array = "1-3"', 'signal = "USR1@60"')
    edit("sim.sh", "echo", "kill -USR1 $PPID; echo")
    with pytest.warns(match="only the solver sees that signal"):
        cli("run")
    assert "walltime expired" in trials()[0].reason


def test_a_verdict_that_cannot_be_written_at_first_does_not_cost_the_job(cli, slurm, monkeypatch):
    write, troubles = records.write_json, [OSError(116, "Stale file handle")]

    def troubled(path, content):
        if troubles:
            raise troubles.pop()
        write(path, content)

    monkeypatch.setattr(records, "write_json", troubled)
    cli("run")
    assert (all_results_are_right(), submissions(slurm), troubles) == (True, 1, [])


def test_a_file_that_cannot_be_deleted_does_not_cost_the_result(cli, monkeypatch):
    unlink = os.unlink

    def busy(path, **more):
        if ".nfs" in str(path):
            raise OSError(16, "Device or resource busy")
        unlink(path, **more)

    shell_study('touch .nfs01 mesh; echo "$1"', simulation="keep = []")
    monkeypatch.setattr(os, "unlink", busy)
    cli("run")
    assert (all_results_are_right(), attempts(), (FIRST / "mesh").exists()) == (True, [1], False)


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_sign_of_life_counts_by_its_change_whatever_the_other_clock_says(tmp_path, monkeypatch, skew):
    now = [0.0]
    monkeypatch.setattr(supervisor, "time", type("Time", (), {"monotonic": lambda: now[0]}))
    path, sign, silences = tmp_path / "ckopt-running", records.LifeSign(tmp_path), []
    path.touch()
    written = path.stat().st_mtime + skew
    for beats in (0, 0, 0, 1, 1):
        os.utime(path, (written + beats, written + beats))
        now[0] += 1
        silences.append(sign.silence())
    assert silences == [0, 1, 2, 0, 1]


def test_attempts_of_version_2_are_read_again_and_one_that_was_cut_short_is_found_out(cli):
    shutil.copytree(SAMPLES / "attempts-v2", ".", dirs_exist_ok=True)
    assert trials()[2].value == -999
    assert "read 3 trials again; 1 changed" in cli("reread")[1]
    assert (trials()[0].value, trials()[2].state) == (trials()[0].params["x"], "failed")
    assert "walltime expired" in trials()[1].reason
    assert "cut short: its job 61 was cancelled" in trials()[2].reason


def test_attempts_of_version_3_are_read_again(cli):
    shutil.copytree(SAMPLES / "attempts-v3", ".", dirs_exist_ok=True)
    assert json.loads((FIRST / "ckopt-job.json").read_text())["version"] == 3
    edit("study.toml", '"drag" }', '"drag" }\nagain = { pattern = "drag" }')
    assert "read 3 trials again; 2 changed" in cli("reread")[1]
    assert [trial.outputs.get("again") for trial in trials()] == [
        trials()[0].params["x"],
        None,
        trials()[2].params["x"],
    ]
    assert "walltime expired" in trials()[1].reason


@pytest.mark.parametrize(
    ("option", "sent", "jobs"), [("B:USR1@60", "USR2", 2), ("B:USR1@60", "HUP", 2), (f"B:{signal.SIGINT:d}", "INT", 1)]
)
def test_only_the_signal_that_was_asked_for_is_the_walltime_s(cli, slurm, option, sent, jobs):
    edit("study.toml", "walltime", f'options = {{ signal = "{option}" }}\nwalltime')
    edit("sim.sh", "echo", f"[ -e ../sent ] || {{ touch ../sent; kill -{sent} $PPID; }}; echo")
    cli("run")
    assert (submissions(slurm), trials()[0].state) == (jobs, "complete" if jobs == 2 else "failed")


@pytest.mark.parametrize("name", [supervisor.JOB, supervisor.STATUS])
def test_a_record_that_cannot_be_read_at_first_does_not_cost_the_job(cli, slurm, monkeypatch, name):
    read, troubles = Path.read_bytes, [OSError(116, "Stale file handle")] * 2

    def troubled(path):
        if path.name == name and troubles:
            raise troubles.pop()
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", troubled)
    cli("run")
    assert (troubles, submissions(slurm), all_results_are_right()) == ([], 1, True)


def test_keep_with_a_file_outside_the_attempt(cli, tmp_path):
    (tmp_path / "licence.log").write_text("granted")
    sign = f'fail_if = [{{ file = "{tmp_path}/licence.log", pattern = "denied" }}]'
    shell_study('touch scratch; echo "$1"', simulation=f"keep = []\n{sign}")
    cli("run")
    assert (all_results_are_right(), (FIRST / "scratch").exists()) == (True, False)


def test_a_mistake_in_reading_is_not_blamed_on_starting(cli, monkeypatch):
    def mistaken(*_):
        raise ValueError("a slip")

    monkeypatch.setattr("ckopt.simulation.reading.attempt.Reader.read", mistaken)
    shell_study('echo "$1"')
    code, _, errors = cli("run")
    assert (code != 0, "a slip" in errors, "cannot be started" in errors) == (True, True, False)


def test_a_refused_submission_does_not_lose_the_starting_design(cli, slurm):
    edit("study.toml", "budget = 1", "budget = 1\nstart = { x = 0.25 }")
    (slurm / "before").write_text('echo "sbatch: error: Invalid account or account/partition combination" >&2; exit 1')
    for _ in range(2):
        code, _, errors = cli("run")
        assert (code, "Invalid account" in errors) == (1, True)
    (slurm / "before").write_text("")
    code, _, errors = cli("run")
    assert (code, "Invalid account" in errors) == (0, False)
    assert [trial.value for trial in trials()] == [None, None, 0.25]
