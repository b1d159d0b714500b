"""The rule for reading a solver's table: what is read, and what fails with its line."""

import io
import shutil
import subprocess
import tracemalloc
from math import nan

import numpy as np
import pytest
from conftest import needs

from ckopt.simulation.reading import logs
from ckopt.simulation.reading.results import extract
from ckopt.simulation.schema import Output


@pytest.fixture
def read(tmp_path):
    def call(text, column="load", **how):
        (tmp_path / "out").write_text(text, "utf-8")
        return extract(tmp_path / "out", "y", Output(column=column, **how), True)

    return call


def same(found, expected):
    np.testing.assert_equal(found, [float(value) for value in expected])


TOP = "step load sag\n1 10.5 0.1\n2 20.5 0.2\n"
LABELLED = "case load\nsnow 10.5\nwind 20.5\n"


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize(
    "between",
    [
        "\n",
        "---- ---- ---\n",
        "# restarted\n",
        "WARNING: 3 atoms lost (thermo.cpp:445)\n",
        "\n *** Warning *** high load\n\n",
        "--> FOAM Warning :\n    From function solve\n    in file solve.C at line 12\n",
        "2031-05-04 12:00:01 WARNING the step was cut\n",
        "[info] load is high\n",
        "writing the restart file at 2.5 s\n",
        "step load sag\n",
        "\fBeam 7     page 2\n\nstep load sag\n-------\n",
    ],
)
def test_a_table_goes_on_below(read, between, column):
    same(read(f"{TOP}{between}3 30.5 0.3\n", column), [10.5, 20.5, 30.5])


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize(
    "footer",
    [
        "Elapsed 660.25 7\n",
        "Total 31.0 0.3\n",
        "\nIterations 25 7\n",
        "max: 20.5 0.2\n",
        "*** END OF RUN ***\n",
        "*" * 60 + "\n",
        "\n12 warnings were given in all\n",
        "Loop time of 0.1 on 1 procs\n\nHistogram: 1 0 0 0 0\n",
    ],
)
def test_a_footer_is_no_row(read, footer, column):
    same(read(TOP + footer, column), [10.5, 20.5])


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize("cell", ["******", "NaN", "-nan(ind)", "1.#QNAN", "n/a", "-", "diverged"])
def test_a_cell_without_a_number_is_nan_in_any_row(read, cell, column):
    same(read(f"step load\n1 {cell}\n2 5\n3 {cell}\n", column), [nan, 5, nan])
    same(read(f"case load\nsnow {cell}\nwind 5\nrain {cell}\n", column), [nan, 5, nan])


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize(
    ("text", "line"),
    [
        (TOP + "3 30.5\n", "line 4, '3 30.5', has 2 cells, not 3"),
        (TOP + "\n3 30.5\n", "line 5, '3 30.5'"),
        (TOP + "3 1 030.5 0.3\n", "line 4, '3 1 030.5 0.3', has 4 cells, not 3"),
        (TOP + "3 the solver gave up\n4 5 6\n", "line 4, '3 the solver gave up'"),
        (TOP + "3 30.5WARNING: cut\n", "line 4"),
        (TOP + "3 30.5kN 0.3\n", "line 4"),
        (TOP + "final 30.5 0.3\n", "line 4, 'final 30.5 0.3'"),
        (TOP + "> 3 30.5 0.3\n", "line 4"),
        (TOP + "a new mesh is made\n3 30.5\n", "line 5"),
        (TOP + "new mesh made\n3 30.5 0.3\n", "line 4, 'new mesh made', may interrupt"),
        (TOP + "\nrestarting from the last checkpoint\n\n2 30.5 0.3\n", "line 5"),
        ("step load sag\n0 30.5\n1 10.5 0.1\n2 20.5 0.2\n", "'0 30.5'"),
        ("step load sag\nstart 30.5 0\n1 10.5 0.1\n2 20.5 0.2\n", "line 2"),
        (LABELLED + "Total 31.0\n", "line 4, 'Total 31.0', may be a last row or their total"),
        (LABELLED + "quake\n", "line 4, 'quake'"),
        (LABELLED + "quake unstable\nrain 3\n", "line 4"),
        (LABELLED + "strong quake 300\n", "line 4"),
        (LABELLED + "\nIterations 25\n", "line 5, 'Iterations 25', stands apart"),
        ("step,load\n1,10.5\n2,1,020.5\n", "line 3"),
        ('step,load\n1,10\n2,"1,020"\n', "line 3, .* may group thousands"),
        ("step;load\n1;10,5\n2;1.020\n", "line 2, .* may group thousands"),
    ],
)
def test_a_doubtful_line_is_quoted(read, text, line, column):
    with pytest.raises(ValueError, match=line):
        read(text, column)


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("case,load\nsnow,10.5\nwind,300\n", "load", [10.5, 300]),
        ("case load\nsnow 10\nwind 300\n", 2, [10, 300]),
        ("snow 10\nwind 20.5\n", 2, [10, 20.5]),
        ("part,case,load\nrib,snow,1.5\nrib,wind,2\n", 3, [1.5, 2]),
        ("rate,load,note\n,520,start\n1,,\n2,3\n", "load", [520, nan, 3]),
        ("rate\tload\n\t520\n1\t\n2\t3\n", "load", [520, nan, 3]),
        ("run load\n#1 5\n#2 6\n", "load", [5, 6]),
        ("case      load\nsnow      1\nwind 2    5\nhard rain  7\n", "load", [1, 5, 7]),
        ("case      max load\nsnow 1    1.5\nwind 2    5\n", "max load", [1.5, 5]),
        ("step load state\n1 5\n2 6 cut back\n3r 7 ok\n", "load", [5, 6, 7]),
        ("  t  load   sag\n  1         0.5\n  2   7.5   0.6\n  3         0.7\n", "load", [nan, 7.5, nan]),
        ("   time  load\n0   0.5   7.0\n1   1.5   8.0\n", "load", [7, 8]),
        ("case load\n[-] [kN]\nsnow 5\n", "load", [5]),
        ('load\nkN\n1,5\n******\n""\n2\nDone\n', "load", [1.5, nan, nan, 2]),
        ("t load\n0,5 1,5\n1,5 2,25\n", "load", [1.5, 2.25]),
        ("t load sag\n1 2.0E+00-3.0E+00\n2 4.0*******\n", "sag", [-3, nan]),
        ("┌───┬──────┐\n│ t │ load │\n├───┼──────┤\n│ 1 │ \x1b[31m−2\x1b[0m   │\n└───┴──────┘\n", "load", [-2]),
        ("time 0.5 1.0\n1 5 6\n2 7 8\n", "1.0", [6, 8]),
        ("time when load\n2031-05-04 12:00:01 5\n2031-05-04 12:00:02 6\n", "load", [5, 6]),
        (LABELLED + "Elapsed 660.25\n", "load", [10.5, 20.5]),
        (LABELLED + "Analysis complete\n", "load", [10.5, 20.5]),
        (LABELLED + "WARNING: slow\nquake 300\n", "load", [10.5, 20.5, 300]),
        (LABELLED + "\ncase sag\nsnow 1\nwind 2\n", "load", [10.5, 20.5]),
        (TOP + "step heat sag\n3 1 1\n", "load", [10.5, 20.5]),
        ("t Load\n0 1\n1 2\n\nt load\n0 3\n1 4\n", "Load", [1, 2]),
        ("level load\nwarning 5\nerror 6\nnote 7\n", "load", [5, 6, 7]),
        ("step load\n1 5\n2 6 WARNING: high\n", "load", [5, 6]),
        ("case,load\n,-\n**snow**,5\nwind,6\n", "load", [5, 6]),
        ("item load\nruntime 3\nwind 6\n", "load", [3, 6]),
        ("\t1\t2\n\t3\t4\n", 2, [2, 4]),
        ("rate\tload\n\t2\n\t4\n", 2, [2, 4]),
        (TOP + "\npeak load at node\n1 2 3 4\n", "load", [10.5, 20.5]),
        ("Solver 4.2, built today\nnodes = 250\nMesh: 40 20 1\nt,load\n0,1\n1,2\n", 2, [1, 2]),
        ("cells 300\n0 1.5\n1 2.5\n", 2, [1.5, 2.5]),
        ("Mesh\n10 20 30\n\nt load\n0 1\n1 2\n", 2, [1, 2]),
    ],
)
def test_forms_of_rows(read, text, column, values):
    same(read(text, column), values)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("case load\nsnow unstable\nwind 5\n", "line 2"),
        ("load\nunstable\n5\n", "line 2"),
        (TOP + "second pass\nstep load sag\n", "the header in line 5, .* has no rows"),
        (TOP + "second pass\nstep load sag\n1 2\n2 3\n", "the header in line 5, .* has no rows"),
        ("ITEM: ATOMS id load\n1 5\n", "line 1, .* does not give one title to each column"),
        ("load sag load\n1 2 3\n", "over columns 1, 3"),
        ("# t load\n1 (1 2 3)\n", "over columns 2, 3, 4"),
        (TOP + "\npeak load\nrib 7.5\n", "different kinds"),
    ],
)
def test_a_title_that_leads_to_no_sure_column(read, text, why):
    with pytest.raises(ValueError, match=why):
        read(text)


@pytest.mark.parametrize("above", ["", "Results:\n", "case load\n", "case load\n\n", "# case load\n"])
@pytest.mark.parametrize("first", ["LC1", "LC1 unknown", "dead unstable"])
def test_a_first_row_without_its_number_is_no_header(read, above, first):
    with pytest.raises(ValueError, match=f"line {len(above.splitlines()) + 1}, '{first}'"):
        read(f"{above}{first}\nLC2 10.5\nLC3 20.5\n", 2)


@pytest.mark.parametrize("above", ["Loads\n", "Load cases\ncase load\n", "LC load\n", "load peak\ncase error\n"])
def test_words_above_labelled_rows_are_their_heading(read, above):
    same(read(f"{above}LC2 10.5\nLC3 20.5\n", 2), [10.5, 20.5])


def test_a_title_may_look_like_a_verdict(read):
    same(read("case steps skipped\nsnow 10 1\nwind 20 2\n", 3), [1, 2])
    same(read("case skipped\nsnow 1\nwind 2\n", "skipped"), [1, 2])


PROSE = "\nThe mesh is too coarse.\n\nThe solver goes on with a finer one\n\n"
SERIES = "case load\nLC1 10.5\nLC2 20.5\n"
NODES = "node load\n7 10.5\n3 20.5\n12 5.5\n"


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize(
    ("text", "line"),
    [
        (LABELLED + "\nquake\n", "line 5, 'quake'"),
        (LABELLED + "\nquake\n\nElapsed 3 s\nDone\n", "line 5, 'quake'"),
        (LABELLED + "\nquake unstable\n\nThe results were saved.\n", "line 5, 'quake unstable'"),
        (SERIES + "\nLC3\n\nThe results were saved.\n", "line 5, 'LC3'"),
        (NODES + PROSE + "9 310.0\n", "line 6, .* rows go on in line 10"),
        (LABELLED + PROSE + "quake 310.0\nrain 1.5\n", "line 5, .* rows go on in line 9"),
        (SERIES + PROSE + "LC3 310\n", "line 5, .* rows go on in line 9"),
        ("t load\n1 1.500E+02\n2 2.500E+02\n3 3.1", "line 4, '3 3.1', ends the file in the middle"),
        ("t load\n1 1.500D-12\n2 2.500D-12\n3 3.100D-1", "line 4, .* in the middle"),
    ],
)
def test_the_end_of_a_table_is_not_lost(read, text, line, column):
    with pytest.raises(ValueError, match=line):
        read(text, column)


@pytest.mark.parametrize(
    "below",
    [
        "\nok\n",
        "\nexiting\n",
        "\nFOAM\n",
        "\nnotes\nThe mesh is coarse.\n",
        PROSE + "Residual 0.5\n",
        PROSE + "Iterations 25\nRestarts 2\n",
        PROSE + "Seconds spent\n\nsetup 1.5\nsolve 7.5\n",
    ],
)
def test_the_rest_of_a_log_is_no_part_of_a_labelled_table(read, below):
    same(read(LABELLED + below), [10.5, 20.5])


def test_a_last_line_needs_no_line_break(read):
    same(read("t load\n1 1.500E+02\n2 2.500E+02\n3 3.100E+02"), [150, 250, 310])
    same(read("t load\n1 1.5e-05\n2 2.5e-05\n3 0.1"), [1.5e-5, 2.5e-5, 0.1])


def test_rows_of_two_lines_are_not_mixed(read):
    rows = "   1   1.5   2.5\n       3.5   4.5\n   2   5.5   6.5\n       7.5   8.5\n"
    text = "node  load   sag\n      heat  flux\n" + rows
    with pytest.raises(ValueError, match=r"line 4, '3\.5 4\.5', may be the rest of the row above"):
        read(text)
    same(read(text, skip="^ {5}"), [1.5, 5.5])
    same(read("node  load   sag\n        kN    mm\n" + rows), [1.5, 3.5, 5.5, 7.5])


def test_skip_and_until_settle_a_doubt(read):
    text = TOP + "new mesh made\n3 30.5 0.3\n"
    same(read(text, skip="^new"), [10.5, 20.5, 30.5])
    same(read(text, until="^new"), [10.5, 20.5])
    same(read(TOP + "final 30.5 0.3\n", until="final"), [10.5, 20.5])


def test_blocks_without_headers_end_at_the_next_caption(read):
    """CalculiX prints so, and its sets of nodes may follow each other in number."""
    first = " displacements (vx,vy,vz) for set TIP and time 0.1E+01\n\n 5 1.0 2.0 3.0\n 6 4.0 5.0 6.0\n"
    second = "\n forces (fx,fy,fz) for set FIX and time 0.1E+01\n\n 7 7.0 8.0 9.0\n"
    same(read(first + second, 2, after="displacements"), [1, 4])
    same(read("lift\n1.0 2.0\n\ndrag\n3.0 4.0\n", 2, after="lift"), [2])


def test_vectors(read):
    forces = "# Time \t(fx fy fz)\t(mx my mz)\n0.1 \t(1 -2e-3 3)\t(4 5 6)\n0.2 \t(7 8 nan)\t(10 11 12)\n"
    same(read(forces, "fy"), [-2e-3, 8])
    same(read(forces, 7), [6, 12])
    same(read("0.1 ((1 2 3) (4 5 6))\n0.2 ((7 8 9) (1 2 3))\n", 6), [5, 2])
    same(read("t U p\n1 (1.0,2.0) 5\n2 (3.0,4.0) 6\n", "p"), [5, 6])
    same(read('t,U,p\n1,"[1, 2]",5\n2,"[3, 4]",6\n', 3), [2, 4])


def test_the_choice_among_tables(read):
    passes = "".join(f"pass {n}\nstep load\n1 {n}.5\n2 {n}.75\nconverged in 2 steps\n" for n in (1, 2, 3))
    for how in ({}, {"column": 2}, {"after": "^pass"}, {"after": "step load", "column": 2}):
        same(read(passes, **how), [3.5, 3.75])
        same(read(passes, occurrence=2, **how), [2.5, 2.75])
        same(read(passes, all=True, **how), [1.5, 1.75, 2.5, 2.75, 3.5, 3.75])
        assert read(passes, all=True, reduce="mean", **how) == 2.625
    with pytest.raises(ValueError, match=r"no rows .* after line 1, 'pass 0'"):
        read("pass 0\n" + passes, after="^pass", all=True)


def test_a_number_alone_does_not_choose_between_kinds_of_table(read):
    for summary in ("\nPart | time\nPair | 0.02\nComm | 0.01\n", "\nEnergies:\n-3.9 -5.4\n"):
        for how in ({}, {"all": True}):
            with pytest.raises(ValueError, match=r"line 2, .* different kinds; .* `after`"):
                read(TOP + summary, 2, **how)
        same(read(TOP + summary, 2, after="^step"), [10.5, 20.5])


def test_a_long_table_is_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "WINDOW", 4096)
    (path := tmp_path / "log").write_text("step load\n" + "".join(f"{n:150} {n:150}\n" for n in range(2000)))
    output = Output(column="load", reduce="mean")
    tracemalloc.start()
    assert extract(path, "y", output, True) == 999.5
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - io.DEFAULT_BUFFER_SIZE < path.stat().st_size / 3  # That buffer has 128 kB from Python 3.14 on.


LAMMPS = """
lattice fcc 0.8442
region box block 0 3 0 3 0 3
boundary f p p
create_box 1 box
create_atoms 1 box
mass 1 1.0
velocity all create 2.0 1
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0
fix 1 all nve
thermo_style custom step temp pe
thermo_modify lost warn
thermo 50
fix 2 all print 70 "checkpoint at step $(step)"
run 200
run 100
minimize 0 0 10 100
"""


def test_the_log_of_lammps(tmp_path, read):
    needs("lmp")
    subprocess.run([shutil.which("lmp")], input=LAMMPS, text=True, cwd=tmp_path, check=True, capture_output=True)
    log = (tmp_path / "log.lammps").read_text()
    assert "WARNING: Lost atoms" in log
    same(read(log, "Step", all=True), [0, 50, 100, 150, 200, 200, 250, 300, 300, 310])
    same(read(log, 1, after="^ *Step", occurrence=2), [200, 250, 300])
    assert read(log, "Temp", occurrence=1, reduce="first") == 2
    with pytest.raises(ValueError, match="different kinds"):
        read(log, 2)


DIPOLE = "CE\nGW 1 5 0 0 -0.25 0 0 0.25 0.001\nGE 0\nEX 0 1 3 0 1 0\nFR 0 3 0 0 280 10\nRP 0 3 1 1000 0 0 45 0\nEN\n"


def test_the_output_of_nec2c(tmp_path, read):
    needs("nec2c")
    (tmp_path / "d.nec").write_text(DIPOLE)
    subprocess.run(["nec2c", "-i", "d.nec", "-o", "d.out"], cwd=tmp_path, check=True)
    text = (tmp_path / "d.out").read_text()
    resistance = read(text, 7, after="ANTENNA INPUT PARAMETERS", all=True)
    assert resistance == pytest.approx([68.4, 75.0, 82.1], abs=0.2)
    # The first row of each pattern leaves a field blank.
    assert read(text, "TOTAL", all=True)[:6] == pytest.approx([-999.99, -1.89, 2.05, -999.99, -1.94, 2.08], abs=0.02)
    same(read(text, 1, after="RADIATION PATTERNS"), [0, 45, 90])


@pytest.mark.parametrize("error", ["#REF!", "#NAME?"])
def test_a_row_that_begins_with_a_spreadsheet_s_error_is_no_comment(read, error):
    with pytest.raises(ValueError, match="line 4"):
        read(f"{TOP}{error} 310.5 0.3\n4 40.5 0.4\n")


@pytest.mark.parametrize("mark", ["#DIV/0!", "#NUM!", "#n/a", "<NA>"])
def test_a_row_that_begins_with_a_mark_for_no_value_is_no_comment(read, mark):
    same(read(f"{TOP}{mark} 310.5 0.3\n4 40.5 0.4\n"), [10.5, 20.5, 310.5, 40.5])


def test_a_marker_that_ends_in_its_line_break_is_not_skipped(read):
    same(read("-- stress\n1 10.5\n2 20.5\n", 2, after=r"stress\s", skip="^--"), [10.5, 20.5])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("step sag\n1 5.0 mm\n2 900 um\n", "sag"),
        ("case sag\nsnow 5.0 mm\nwind 900 um\n", "sag"),
        ("step,sag,unit\n1,5.0,mm\n2,900,um\n", "sag"),
        ("step sag[mm]\n1 5.0\n2 900 um\n", "sag"),
        ("1 4.0 mm 0.5\n2 5.0 mm 0.6\n3 900 um 0.7\n", 2),
    ],
)
def test_a_column_has_one_unit(read, text, column):
    with pytest.raises(ValueError, match=r"line 3, '.*900.um.*', is in um, but .* in mm"):
        read(text, column)
    assert read(text.replace("um", "mm"), column)[-2:] == [5, 900]


def test_words_beside_a_column_need_not_be_its_units(read):
    same(read("step load limit\n1 5.5 kN\n2 6.5 mm\n"), [5.5, 6.5])
    same(read("1 5.5 A\n2 6.5 B\n", 2), [5.5, 6.5])


def test_a_minus_sign_that_takes_one_of_two_spaces_joins_no_cells(read):
    """CalculiX's caption has two commas, and so could pass for the header of three cells."""
    caption = " displacements (vx,vy,vz) for set TIP and time  0.1000000E+01\n\n"
    text = caption + "        62  1.659783E-14 -1.612671E-01  1.099441E+00\n"
    for column, expected in ((3, -0.1612671), (4, 1.099441)):
        same(read(text, column, after=r"displacements \(vx"), [expected])


@pytest.mark.parametrize(
    "text",
    [
        "case load\ndead unknown\nsnow 10.5\nwind 20.5\n",
        "# beam load\ndead unknown\nsnow 10.5\nwind 20.5\n",
        "Beam Load[kN]\nDead unknown\nSnow 10.5\nWind 20.5\n",
        "load\nunstable\n10.5\n20.5\n",
    ],
)
def test_an_unknown_first_row_does_not_displace_the_header(read, text):
    with pytest.raises(ValueError, match="line 2"):
        read(text, len(text.splitlines()[-1].split()))


@pytest.mark.parametrize(
    ("text", "quoted", "settled"),
    [
        ("girder stress\nsnow 10.5\nwind 20.5\n", "line 1, 'girder stress'", {"column": "stress"}),
        ("hail\nsnow 10.5\nwind 20.5\n", "line 1, 'hail'", {"column": 2, "skip": "hail"}),
        ("sleet\nsnow 10.5\nwind 20.5\n", "line 1, 'sleet'", {"column": 2, "after": "sleet"}),
        (LABELLED + "\nflood\n\nThe results were saved.\n", "line 5, 'flood'", {"column": 2, "until": "flood"}),
    ],
)
def test_words_that_may_be_a_row_are_quoted_once_until_the_doubt_is_settled(read, caplog, text, quoted, settled):
    same(read(text, **settled), [10.5, 20.5])
    assert not caplog.text
    for _ in range(2):
        same(read(text, 2), [10.5, 20.5])
    assert caplog.text.count(quoted) == 1


@pytest.mark.parametrize("above", ["case stress\n", "Beam results\nname stress\n", "BEAM STRESS\n", "Loads\n", ""])
def test_a_plain_heading_gets_no_warning(read, caplog, above):
    same(read(f"{above}snow 10.5\nwind 20.5\n", 2), [10.5, 20.5])
    assert not caplog.text
