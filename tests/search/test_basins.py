"""Several basins: finding the deepest, sharing a batch among them, and naming the best design of each."""

import json

import numpy as np
import pytest
from conftest import sphere, steps

import problems
from ckopt import Categorical, Fidelity, Optimizer, Real, minimize

CENTRES, FLOORS = np.array([[0.85, 0.15], [0.45, 0.55], [0.15, 0.2]]), np.array([0.0, 0.1, 0.25])
SQUARE = [(0, 1)] * 2
pytestmark = pytest.mark.filterwarnings("error")


def three_bowls(x):
    """A start around the middle of the square leads into the second deepest."""
    return float(np.min(FLOORS + 8 * np.sum((np.asarray(x) - CENTRES) ** 2, axis=1)))


def surveyed(f, count=150, **options):
    opt, X = Optimizer(SQUARE, seed=0, **options), np.random.default_rng(0).random((count, 2))
    opt.observe(X, [f(x) for x in X])
    return opt


def bowls_of(trials):
    return [int(np.linalg.norm(trial.x[:2] - CENTRES, axis=1).argmin()) for trial in trials]


@pytest.mark.parametrize("seed", range(3))
def test_a_descent_is_left_for_a_deeper_basin_which_is_then_polished(seed):
    opt = Optimizer(SQUARE, seed=seed)
    opt.enqueue(CENTRES[1] + 0.05)
    assert steps(opt, three_bowls, 70).best.value < 1e-6


def test_a_paused_basin_resumes_once_nothing_deeper_is_found():
    def f(x):
        return 5 + np.sum(np.abs(x - 0.3) ** 3) + 0.1 * np.sum(np.sin(x - 0.3) ** 2)

    opt = steps(Optimizer([(0, 1)] * 3, seed=0), f, 110)
    first_look = next(trial.id for trial in opt.trials if trial.source == "global")
    assert min(trial.value for trial in opt.trials[:first_look]) - 5 > 100 * (opt.best.value - 5)
    assert opt.best.value - 5 < 1e-8


def test_a_narrow_oblique_valley_is_followed_to_its_end():
    problem = problems.SUITES["oblique"].problem("discus-6", 50)
    assert minimize(problem, problem.bounds, 150, seed=0, target=1e-8).reason == "target"


def test_a_long_run_follows_a_funnel_past_its_local_minima():
    """Each dip holds a descent, and turned as they are, no input can be mended alone."""
    ratios = []
    for seed in (50, 51, 52):
        problem = problems.get("schaffer", 8).shifted(seed).rotated(seed)
        values = [trial.value for trial in minimize(problem, problem.bounds, 480, seed=seed).trials]
        ratios.append(min(values) / min(values[:200]))
    assert np.median(ratios) < 0.7


@pytest.mark.parametrize("order", [list, reversed])
def test_the_misses_of_a_batch_do_not_end_a_descent(order):
    problem, opt = problems.get("runoff"), Optimizer(problems.get("runoff").bounds, seed=50)
    for _ in range(15):
        for trial in order(opt.ask_batch(8)):
            opt.tell(trial, problem(trial.x))
    assert opt.best.value - problem.optimum < 0.05 * (problem.poor - problem.optimum)


def test_what_one_basin_cannot_use_of_a_batch_goes_to_the_whole_box():
    batch = steps(Optimizer(SQUARE, seed=0), three_bowls, 6).ask_batch(20)
    assert 5 <= sum(trial.source == "focus" for trial in batch) <= 8
    assert np.ptp([trial.x for trial in batch], axis=0).min() > 0.4


def test_thirty_inputs_by_fifties():
    weights, opt = np.logspace(0, 2, 30), Optimizer([(0, 1)] * 30, seed=0)
    for _ in range(10):
        for trial in opt.ask_batch(50):
            opt.tell(trial, float(weights @ np.cumsum(trial.x - 0.3) ** 2))
    assert opt.best.value < 0.003 * min(trial.value for trial in opt.trials[:50])


@pytest.mark.parametrize("sign", [1, -1])
def test_alternatives_are_the_best_trial_of_each_basin(sign):
    opt = surveyed(lambda x: sign * three_bowls(x), direction="minimize" if sign > 0 else "maximize")
    by_depth = [
        [t for t in opt.trials if np.argmin(FLOORS + 8 * np.sum((t.x - CENTRES) ** 2, 1)) == k] for k in range(3)
    ]
    expected = sorted((min(own, key=lambda t: sign * t.value) for own in by_depth), key=lambda t: sign * t.value)
    assert opt.alternatives() == expected
    assert opt.alternatives(2) == expected[:2]
    assert expected[0] is opt.best


@pytest.mark.parametrize("f", [sphere, lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (0.8 - x[0]) ** 2])
def test_one_basin_has_no_alternative_however_it_bends(f):
    opt = steps(Optimizer(SQUARE, seed=0), f, 60)
    assert opt.alternatives() == [opt.best]


def test_a_feasible_region_with_a_bent_edge_is_one_basin():
    """The straight way between the first two is heavier than both, but a bent one is not."""
    designs = [[46.8, 3.9], [32.7, 6.0], [50, 4], [30, 2], [56, 1.1], [22, 4], [40, 5.5], [58, 5], [25, 5.5], [38, 5]]
    designs += [[44, 4.5], [20, 1], [35, 3], [52, 5.8]]
    opt, (d, t) = Optimizer([(20, 60), (1, 6)], seed=0), np.transpose(designs)
    opt.observe(designs, d * t, np.log(5800 / (d**2 * t))[:, None])
    assert opt.alternatives() == [opt.trials[0]]


def test_noise_makes_no_basins_and_hides_none():
    rng = np.random.default_rng(0)
    one, three = (surveyed(lambda x, f=f: f(x) + 0.02 * rng.normal(), noisy=True) for f in (sphere, three_bowls))
    assert one.alternatives() == [one.best]
    assert sorted(bowls_of(three.alternatives())) == [0, 1, 2]
    assert three.alternatives()[0] is three.best


def test_a_limit_or_a_failing_region_parts_basins():
    X = np.random.default_rng(0).random((120, 2))
    limited, failing = Optimizer(SQUARE, seed=0), Optimizer(SQUARE, seed=0)
    values, walls = X[:, 0] + (X[:, 1] - 0.5) ** 2, 0.15**2 - (X[:, 0] - 0.45) ** 2
    limited.observe(X, values, walls[:, None])
    for x, value, wall in zip(X, values, walls, strict=True):
        failing.enqueue(x)
        failing.fail(failing.ask()) if wall > 0 else failing.tell(failing.ask(), value)
    for opt in (limited, failing):
        assert [trial.x[0] > 0.6 for trial in opt.alternatives()] == [False, True]


def test_each_category_is_an_alternative_and_a_coarse_run_is_none():
    space = {"x": Real(0, 1), "metal": Categorical(["steel", "brass"]), "mesh": Fidelity({"coarse": 1, "fine": 9})}
    designs = [
        [x, metal, mesh] for x in np.linspace(0, 1, 11) for metal in ("steel", "brass") for mesh in ("coarse", "fine")
    ]
    opt = Optimizer(space, seed=0)
    opt.observe(designs, [(x - 0.3) ** 2 + (metal == "brass") - 5 * (mesh == "coarse") for x, metal, mesh in designs])
    found = [list(trial.params.values()) for trial in opt.alternatives()]
    assert found == [[pytest.approx(0.3), "steel", "fine"], [pytest.approx(0.3), "brass", "fine"]]


def test_looking_at_alternatives_does_not_change_the_search():
    looked, blind = (steps(Optimizer(SQUARE, seed=0), three_bowls, 25) for _ in range(2))
    looked.alternatives()
    assert looked.ask().params == blind.ask().params


def test_alternatives_of_nothing_of_a_front_and_of_a_bad_count():
    assert Optimizer(SQUARE).alternatives() == []
    with pytest.raises(ValueError, match="one objective"):
        Optimizer(SQUARE, direction=["minimize"] * 2).alternatives()
    with pytest.raises(ValueError, match="count"):
        Optimizer(SQUARE).alternatives(0)


def test_alternatives_on_the_command_line_and_the_page(tmp_path, cli):
    opt = surveyed(three_bowls, storage=tmp_path / "s.jsonl")
    ids = [trial.id for trial in opt.alternatives()]
    listed = cli("best", "s.jsonl", "--alternatives", "--json")[1]
    table = cli("best", "s.jsonl", "--alternatives", "-n", 2)[1].splitlines()[2:]
    assert [entry["id"] for entry in json.loads(listed)] == ids
    assert [int(line.split()[0]) for line in table] == ids[:2]
    opt.report(tmp_path / "page.html")
    section = (tmp_path / "page.html").read_text().split('id="alternatives"')[1].split("</section>")[0]
    assert all(f"Trial {number}" in section for number in ids)


@pytest.mark.parametrize("noisy", [False, True])
def test_many_workers_find_a_small_feasible_region(noisy):
    """The first feasible result comes in the middle of a round."""
    opt, rng = Optimizer([(0, 1)] * 5, seed=0, noisy=noisy), np.random.default_rng(0)
    running = opt.ask_batch(10)
    for _ in range(70):
        trial = running.pop(rng.integers(len(running)))
        opt.tell(trial, trial.x.sum(), [np.sum((trial.x - 0.8) ** 2) - 0.1**2])
        running.append(opt.ask())
    assert opt.best.value < 4.0


def test_after_a_whole_batch_is_abandoned_the_next_design_is_the_models_best_again():
    opt = steps(Optimizer([(0, 1)] * 3, seed=0), sphere, 9)
    batch = opt.ask_batch(6)
    for trial in batch:
        opt.abandon(trial)
    trial = opt.ask()
    assert opt._study._views.proposer.search.fine.awaited[trial.id].place == 0
    assert np.linalg.norm(trial.x - batch[0].x) < 0.05


def test_ripples_in_twenty_inputs_do_not_hide_the_slope_under_them():
    instances = [problems.SUITES["short"].problem("ackley-20", seed) for seed in (50, 51, 52)]
    assert np.median([minimize(problem, problem.bounds, 130, seed=50).fun for problem in instances]) < 9


def two_dips(x):
    return min((x[0] - 0.25) ** 2 + 0.01, 2 * (x[0] - 0.8) ** 2)


def test_batches_leave_a_polished_basin_too():
    opt = Optimizer(SQUARE, seed=1)
    for _ in range(14):
        for trial in opt.ask_batch(5):
            opt.tell(trial, two_dips(trial.x) + 0.2 * (trial.x[1] - 0.5) ** 2)
    assert opt.best.value < 0.001


@pytest.mark.parametrize("seed", range(4))
def test_inputs_that_do_not_matter_make_no_basins(seed):
    opt, X = Optimizer([(0, 1)] * 3, seed=0), np.random.default_rng(seed).random((30, 3))
    opt.observe(X, list(map(two_dips, X)))
    assert sorted(trial.x[0] > 0.55 for trial in opt.alternatives()) == [False, True]


def test_the_way_between_two_designs_follows_an_equality():
    opt = Optimizer({"x": (-1, 1), "y": (-1, 1)}, known_constraints=["x**2 + y**2 == 1"], seed=0)
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    opt.observe(np.column_stack([np.cos(angles), np.sin(angles)]), 0.1 * np.cos(angles) - np.cos(angles) ** 2)
    assert [round(trial.params["x"]) for trial in opt.alternatives()] == [-1, 1]
