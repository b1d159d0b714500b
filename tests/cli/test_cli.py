import json
import subprocess
from pathlib import Path

STUDY = """
[study]
budget = 4
seed = 0
[parameters]
x = { low = 0, high = 1 }
note = "it's $(exit 1); here"
[objectives.gain]
direction = "maximize"
[constraints.heat]
min = 10
max = 90
"""


def test_ask_and_tell_from_a_shell(cli):
    Path("s.toml").write_text(STUDY)
    assert (cli("status", "s.toml")[0], cli("best", "s.toml")[0], Path("s.jsonl").exists()) == (0, 3, False)
    line = cli("ask", "s.toml")[1]
    echoed = subprocess.run(
        ["sh", "-c", 'eval "$1"; echo "$trial_id $note"', "sh", line], capture_output=True, text=True
    )
    assert echoed.stdout == "0 it's $(exit 1); here\n"
    assert [json.loads(row)["id"] for row in cli("ask", "s.toml", "-n", 9, "--json")[1].splitlines()] == [1, 2, 3]
    assert cli("ask", "s.toml")[0] == 3

    assert cli("tell", "s.toml", 0, "-1.5D0", 50)[0] == 0
    assert cli("tell", "s.jsonl", 1, "heat=95", "gain=7")[0] == 0
    assert cli("tell", "s.toml", 2, "--fail", "mesh")[0] == 0
    before = Path("s.jsonl").read_bytes()
    for bad in ((0, 1, 50), (9, 1, 50), (3, "abc", 50), (3, 1), (3, "gain=1", "heet=2"), (3,), (3, 1, "--nosie")):
        assert cli("tell", "s.toml", *bad)[0] == 2
    assert Path("s.jsonl").read_bytes() == before
    assert json.loads(cli("best", "s.toml", "--json")[1])["outputs"] == {"gain": -1.5, "heat": 50}
    status = json.loads(cli("status", "s.jsonl", "--json")[1])
    assert (status["complete"], status["failed"], status["pending_ids"]) == (2, 1, [3])
    assert cli("tell", "s.toml", 3, "--abandon", "dead node")[0] == cli("ask", "s.toml")[0] == 0

    Path("s.jsonl").write_bytes(before.replace(b'"ask"', b"ask", 1))
    code, _, errors = cli("status", "s.toml")
    assert (code, "line 2" in errors) == (4, True)
    assert cli("status", "missing.jsonl")[0] == 2


def test_ordered_levels_in_a_study_file(cli):
    levels = (
        'gauge = { type = "ordinal", choices = [0.8, 1, 2.5] }\nmesh = { type = "ordinal", choices = ["low", "high"] }'
    )
    Path("s.toml").write_text(f"[parameters]\n{levels}\n[objectives.mass]\n")
    Path("old.csv").write_text("gauge;mesh;mass\n1,0;High;3\n2,5;low;4\n0,8;low;5\n")
    assert cli("import", "s.toml", "old.csv")[0] == 0
    assert json.loads(cli("best", "s.jsonl", "--json")[1])["params"] == {"gauge": 1, "mesh": "high"}
    asked = [
        tuple(json.loads(line)["params"].values()) for line in cli("ask", "s.toml", "-n", 9, "--json")[1].splitlines()
    ]
    assert sorted(asked) == [(0.8, "high"), (1, "low"), (2.5, "high")]
    assert cli("report", "s.toml")[0] == 0
    Path("bad.toml").write_text(Path("s.toml").read_text().replace("0.8, 1,", "1, 0.8,"))
    assert "parameters.gauge: ordered numbers must rise or fall" in cli("status", "bad.toml")[2]


def test_help_explains_positional_arguments(cli):
    assert "A study file (.toml) or a journal" in " ".join(cli("status", "--help")[1].split())
