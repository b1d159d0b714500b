"""A real Slurm of one node, with its own key, on the loopback address."""

import getpass
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import needs, until
from studies import (
    HEAVY_IS_HELD,
    HELD,
    SIDE_BY_SIDE,
    all_results_are_right,
    attempts,
    calls,
    case_study,
    edit,
    in_flight,
    shell_study,
    started,
    stresses_are_right,
    study,
    trials,
)

from ckopt.simulation.launching.slurm.commands import Answer, Job
from ckopt.simulation.launching.slurm.refusals import why_never_starts

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=5
DefMemPerCPU=100
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={host} NodeAddr=127.0.0.1 CPUs=6 RealMemory=2000
PartitionName=short Nodes=ALL Default=YES State=UP MaxTime=60 GraceTime=100
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2 PreemptMode=OFF
PartitionName=wide Nodes=ALL State=UP MinNodes=2
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture(scope="module")
def daemons():
    with ExitStack() as stack:
        monkeypatch = stack.enter_context(pytest.MonkeyPatch.context())
        monkeypatch.setenv("PATH", os.environ["PATH"] + os.pathsep + "/usr/sbin")
        needs("slurmctld", "slurmd", "munged")
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
            ports = [server.getsockname()[1] for server in (one, two)]
        host = socket.gethostname().split(".")[0]
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), home=home)
        )
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        files = [f"--{kind}-file={home / kind}" for kind in ("key", "pid", "log", "seed")]
        for command in (
            ["munged", "-Ff", f"--socket={home}/munge.socket", *files],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            daemon = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(daemon.terminate)
            until((home / "munge.socket").exists)
        until(lambda: ask("sinfo", "-h", "-o", "%T") == ["idle"])
        yield


@pytest.fixture
def slurm(daemons):
    yield
    ask("scancel", *ask("squeue", "-h", "-o", "%i"))
    until(lambda: not ask("squeue", "-h", "-o", "%i"))


PREEMPTED = """
if [ "$3" != solver ]; then
    case $2 in
        0) exec srun bash "$0" "$1" "$2" solver;;
        1) exec srun bash "$0" "$1" "$2" solver 2> /dev/null;;
    esac
fi
trap 'echo -999; exit 0' TERM
case $PWD in *attempt-1) sleep 1.5; echo $$ > pid; until [ -e ../../../go ]; do sleep 0.1; done;; esac
echo "$1"
"""


def test_preemption_with_a_grace_time_repeats_only_the_solvers_that_it_signalled(cli, slurm):
    """Slurm calls all three jobs COMPLETED. The second hides Slurm's notice, and the third finishes undisturbed."""
    shell_study(PREEMPTED, 3, cluster='walltime = "10"\njobs = 3')
    with started() as run:
        in_flight(3)
        ask("sbatch", "--partition=urgent", "--ntasks=6", "--wrap=true")
        until(lambda: attempts() == [2, 2, 1])
        Path("go").touch()
        assert run.wait(60) == 0
        assert run.stderr.read().count(b"was preempted") == 2
    assert (all_results_are_right(), attempts()) == (True, [2, 2, 1])


def test_a_draining_partition_is_waited_for_but_not_a_walltime_beyond_its_limit(cli, slurm):
    shell_study('echo "$1"', cluster='walltime = "61"')
    ask("scontrol", "update", "PartitionName=short", "State=DRAIN")
    with started() as run:
        assert b"inactive or drain" in run.stderr.readline()
        ask("scontrol", "update", "PartitionName=short", "State=UP")
        assert run.wait(60) == 1
        assert b"will never start it: PartitionTimeLimit" in run.stderr.read()
    assert (trials()[0].state, attempts(), ask("squeue", "-h")) == ("abandoned", [1], [])


def test_a_job_that_does_not_fit_stops_the_run_and_the_start_is_run_once_that_is_mended(cli, slurm):
    for cluster, reason in (("cores = 16", "PartitionConfig"), ('queue = "wide"', "PartitionNodeLimit")):
        shell_study('echo "$1"', cluster=f'walltime = "10"\n{cluster}', settings="start = { x = 0.25 }")
        code, _, errors = cli("run")
        assert (code, f"will never start it: {reason}" in errors, ask("squeue", "-h")) == (1, True, []), errors
    edit("study.toml", "wide", "short")
    assert (cli("run")[0], [trial.value for trial in trials()]) == (0, [None, None, 0.25])


def test_a_job_whose_size_suits_its_partition_is_left_to_wait(slurm):
    """Slurm says PartitionNodeLimit also while nodes are down."""
    [number] = ask("sbatch", "--parsable", "--hold", "--wrap=true")
    assert why_never_starts(Job(number), Answer("PENDING", "N/A", "short", "PartitionNodeLimit")) is None


def test_a_run_inside_a_job_and_among_variables_for_other_jobs(cli, slurm, monkeypatch):
    cluster = 'queue = "short"\nwalltime = "10"\ncores = 2\nmemory = "200MB"\noptions = { comment = "a # \'b\'" }'
    script = 'squeue -h -j $SLURM_JOB_ID -o "%P %l %C %m %k" > job; echo "$1"'
    shell_study(script, launcher='"srun", ', cluster=cluster)
    leaks = "SBATCH_PARTITION=none SBATCH_TIMELIMIT=1 SBATCH_ARRAY_INX=1-2 SQUEUE_PARTITION=none SQUEUE_NAMES=none"
    ask("srun", "--mem-per-cpu=300", "--cpus-per-task=3", "env", *leaks.split(), sys.executable, "-m", "ckopt", "run")
    assert (all_results_are_right(), attempts()) == (True, [1])
    assert Path("study.runs/trial-00000/attempt-1/job").read_text() == "short 10:00 2 200M a # 'b'\n"


def test_a_job_whose_number_was_not_recorded_is_found_and_one_that_is_set_aside_is_cancelled(cli, slurm):
    shell_study('echo "$1"', cluster='walltime = "10"\noptions = { hold = true }')
    number = Path("study.runs/trial-00000/attempt-1/ckopt-slurm-job")
    for _ in range(2):
        number.unlink(missing_ok=True)
        with started() as run:
            until(number.exists)
            run.kill()
    assert ask("squeue", "-h", "-o", "%i") == [first := number.read_text()]
    edit("study.toml", "options = { hold = true }", "")
    assert cli("run", "--set-aside")[0] == 0
    assert ask("squeue", "-h", "-t", "all", "-o", "%T", "-j", first) == ["CANCELLED"]


def test_each_case_is_a_job_and_only_a_cancelled_one_is_run_again(cli, slurm):
    case_study(f"{SIDE_BY_SIDE}\n{HEAVY_IS_HELD}", budget=1, more='[cluster]\nwalltime = "10"\njobs = 2')
    with started() as run:
        until(lambda: Path("pid").exists() and ask("squeue", "-h", "-o", "%j") == ["ckopt-trial-00000-heavy"])
        run.kill()
    ask("scancel", "--name=ckopt-trial-00000-heavy")
    until(lambda: not ask("squeue", "-h"))
    Path("go").touch()
    assert (cli("run")[0], stresses_are_right(), calls()) == (0, True, ["0 heavy", "0 heavy", "0 light"])


def test_jobs_that_end_are_cancelled_run_out_of_walltime_and_outlive_the_run(cli, slurm):
    """Slurm looks at walltimes every 30 s from its start, so this test waits least if it comes last."""
    cluster = '[cluster]\nqueue = "short"\ncores = 2\nmemory = "200MB"\nwalltime = "0:10:00"\njobs = 3'
    saves = "import signal; signal.signal(signal.SIGTERM, lambda *_: (print(-999), sys.exit(0)))"
    script = (
        saves + HELD + "pathlib.Path('ranks').write_text(subprocess.check_output(['srun', 'echo', 'rank'], text=True))"
    )
    study(script, 3, more=cluster)
    edit("study.toml", '"short"', '"long"')
    code, _, errors = cli("run")
    assert (code, "nvalid partition" in errors) == (1, True)
    Path("study.jsonl").unlink()
    Path("study.runs").rename("refused")
    edit("study.toml", '"long"', '"short"')

    with started() as first:
        in_flight(3)
        first.kill()
    jobs = [path.read_text() for path in sorted(Path("study.runs").glob("*/*/ckopt-slurm-job"))]
    assert ask("squeue", "-h", "-o", "%P %C %m %l", "-j", jobs[0]) == ["short", "2", "200M", "10:00"]
    with started() as second:
        ask("scancel", jobs[1])
        ask("scontrol", "update", f"JobId={jobs[2]}", "EndTime=now+1")
        in_flight(4)
        until(lambda: trials()[2].state == "failed", 100)
        Path("go").touch()
        assert second.wait(60) == 0
    assert [trial.value for trial in trials()] == [trials()[0].params["x"], trials()[1].params["x"], None]
    assert "walltime expired" in trials()[2].reason
    assert attempts() == [1, 2, 1]
    assert Path("study.runs/trial-00000/attempt-1/ranks").read_text().split() == ["rank"] * 2
