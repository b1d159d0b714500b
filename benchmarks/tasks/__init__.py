"""The real suites. Each is split in two: the search is tuned on one half, and reported on the other."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from problems.real import SIMULATORS
from tasks import basins, curves, fronts, large, mixed, pairs, pool
from tasks.task import Task, of_problem

#: The peers' runs, which take long to repeat.
PEER_RUNS = Path(__file__).with_name("peer_runs.jsonl")

_PLAIN = {
    "tuning": "wind_farm predator_prey pid coating antenna runoff battery hidden_runoff "
    "HART6 HS38 CHEBYQAD DEVGLA2B MiniAeroWing Wing",
    "reported": "masts epidemic cart_pole dampers ladder kinetics linkage rod Allison Borehole AgNP HS25 S368 POWELLBC",
}
_BATCHES = {
    "tuning": "predator_prey pid coating antenna runoff battery HART6 CHEBYQAD truss CompressionSpring HS106",
    "reported": "masts epidemic cart_pole dampers ladder kinetics linkage HS25 beam arch WeldedBeamSO",
}
_NAMES = {
    "plain": _PLAIN,
    "rough": _PLAIN,
    "constrained": {
        "tuning": "truss reactor CantileverBeam CompressionSpring CEC2020_p15 CEC2020_p29 HS104 HS106 HS84",
        "reported": "beam arch CarContinuous WeldedBeamSO SatelliteDesign Sellar CEC2020_p21 CEC2020_p32 HS101",
    },
    "mixed": {
        "tuning": "pressure_vessel mixed_bowls layers line ReinforcedConcreteBeam BraninCategorical Rosenbrock5Mixed "
        "StyblinskiTangCat ShekelMixed HPOBSurr_5636_10101",
        "reported": "stepped_cantilever mixed_beam heat_sink Car WeldedBeamCategorical GoldsteinLVGP "
        "StyblinskiTangMixed CrossedBarrel HPOBSurr_5859_125923",
    },
    "curves": {
        "tuning": "predator_prey runoff battery duffing creep modes coating antenna pid truss equalizer",
        "reported": "epidemic kinetics linkage drug fermenter wall lorenz dampers ladder beam glider suspension",
    },
    "basins": {
        "tuning": "wind_farm coating HART6 two_tones depots triplet hollows_4 CHEBYQAD board_8 board_12 gauges props "
        "hot_mirror two_lasers muffler four_lenses planet echoes spectrum robot_arm",
        "reported": "masts S368 ringdown wells splitter doublet sparse_array hollows_6",
    },
    "batches": _BATCHES,
    "workers": _BATCHES,
    "large": {
        "tuning": "thick_coating long_array long_cantilever layered_wall",
        "reported": "fir_filter rover crane oscillator",
    },
    "fronts": {
        "tuning": "welded_beam bnh osy RE24 RE31 CRE21 truss_front",
        "reported": "carside truss2d RE32 RE42 CRE23 beam_front pid_front",
    },
}
_NAMES["longer_basins"] = _NAMES["basins"]
SUITES = {suite: {half: names.split() for half, names in halves.items()} for suite, halves in _NAMES.items()}
#: Designs that are evaluated side by side. In `workers` they end out of order, and each is replaced as it ends.
BATCH = {"batches": 8, "workers": 8, "large": 50}


@cache
def load(name, suite=None) -> Task:
    if suite == "longer_basins":
        return replace(load(name), runs=3 * load(name).budget)
    if any(name in half for half in SUITES["fronts"].values()):
        return fronts.load(name)
    if name in basins.TASKS | large.TASKS:
        return (basins.TASKS | large.TASKS)[name]
    if name in curves.TASKS and (suite == "curves" or name not in SIMULATORS):
        return curves.TASKS[name]
    if name == "hidden_runoff":  # five inputs that matter, among fifty
        task = load("runoff")
        space = {f"x{i}": task.space[f"x{i // 10}"] for i in range(50)}
        return Task(space, lambda values: task.function(values[3::10]))
    if any(name in half for half in pairs.PAIRS.values()):
        return pairs.load(name)
    if name in SIMULATORS:
        return of_problem(SIMULATORS[name])
    return mixed.TASKS[name] if name in mixed.TASKS else pool.load(name)
