"""A real Slurm of one node, with its own key, on the loopback address."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import needs, until
from studies import HELD, edit, in_flight, started, study, trials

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
NodeName={host} NodeAddr=127.0.0.1 CPUs=6 RealMemory=2000
PartitionName=short Nodes=ALL Default=YES State=UP
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture
def slurm(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + os.pathsep + "/usr/sbin")
    needs("slurmctld", "slurmd", "munged")
    with ExitStack() as stack:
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
        stack.callback(ask, "scancel", "--partition=short")
        yield


def test_jobs_that_end_are_cancelled_run_out_of_walltime_and_outlive_the_run(cli, slurm):
    cluster = '[cluster]\nqueue = "short"\ncores = 2\nmemory = "200MB"\nwalltime = "0:10:00"\njobs = 3'
    script = HELD + "pathlib.Path('ranks').write_text(subprocess.check_output(['srun', 'echo', 'rank'], text=True))"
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
    assert [len(list(folder.glob("attempt-*"))) for folder in sorted(Path("study.runs").iterdir())] == [1, 2, 1]
    assert Path("study.runs/trial-00000/attempt-1/ranks").read_text().split() == ["rank"] * 2
