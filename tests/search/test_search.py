import numpy as np
import pytest
from conftest import sphere, steps
from pymoo.problems import get_problem

import problems
from ckopt import Categorical, Integer, Optimizer, Real, minimize

BOTH = pytest.mark.parametrize("options", [{}, {"surrogate": "gp", "strategy": "ego"}], ids=["default", "plain GP"])
CUBE = [(0, 1)] * 3


@pytest.mark.parametrize(
    ("suite", "label", "bar"),
    [
        ("rotated", "cigar-5", 1e-6),
        ("rotated", "ackley-5", 0.02),
        ("short", "rastrigin-5", 1e-3),
        ("shapes", "corner-8", 1e-9),
        ("shapes", "face-8", 0.01),
        ("shapes", "plateaus-5", 0.5),
    ],
)
def test_quality(suite, label, bar):
    instances = [problems.SUITES[suite].problem(label, seed) for seed in range(50, 55)]
    results = [minimize(p, p.bounds, 150, seed=seed, target=bar) for seed, p in enumerate(instances)]
    assert np.median([result.fun for result in results]) <= bar


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e6)])
def test_units_of_the_objective_do_not_matter(scale, shift):
    assert sphere(minimize(lambda x: scale * sphere(x) + shift, CUBE, 35, seed=0).x) < 1e-8


@BOTH
@pytest.mark.filterwarnings("error")
def test_a_huge_penalty_does_not_blind_the_search(options):
    opt = Optimizer(CUBE, seed=0, **options)
    opt.observe([[0.5, 0.5, 0.5]], [1e50])
    assert steps(opt, lambda x: 1 + sphere(x), 60).best.value < 1.002
    assert opt.trials[0].value == 1e50
    assert opt.predict([[0.1, 0.1, 0.1]])[0] == pytest.approx([1.12], abs=0.3)


@BOTH
def test_a_failing_region_is_avoided_and_its_edge_reached(options):
    result = minimize(
        lambda x: np.nan if x[0] > 0.6 else (x[0] - 0.58) ** 2 + sphere(x[1:]), CUBE, 80, seed=0, **options
    )
    assert np.mean([trial.state == "failed" for trial in result.trials[30:]]) < 0.25
    assert result.fun < 1e-3


def test_an_optimum_on_the_edge_of_failure_is_followed_from_the_safe_side():
    def f(x):
        return np.nan if x[0] > 0.6 else (x[0] - 0.7) ** 2 + sphere(x[1:])

    results = [minimize(f, CUBE, 70, seed=seed) for seed in range(3)]
    assert np.mean([trial.state == "failed" for result in results for trial in result.trials]) < 0.4
    assert np.median([result.fun for result in results]) < 0.0102


def test_random_failures_do_not_stop_convergence():
    rng = np.random.default_rng(0)
    assert minimize(lambda x: np.nan if rng.random() < 0.2 else sphere(x), CUBE, 70, seed=0).fun < 1e-6


@pytest.mark.filterwarnings("error")
def test_long_after_convergence():
    opt = steps(Optimizer([(0, 1)] * 2, seed=0), sphere, 2000)
    assert len({tuple(trial.x) for trial in opt.trials}) == 2000
    assert opt.best.value < 1e-16
    search = opt._study._views.proposer.search.fine
    clusters = search.whole_box.clustered.columns[0].clusters
    assert sum(len(cluster.rows) for cluster in clusters) <= 2000
    assert max(len(cluster.rows) for cluster in clusters) <= 150
    assert len(search.whole_box.candidates) <= len(clusters)
    assert len(search.basins.open) <= 8
    assert len(search.awaited) <= 1
    assert {trial.source for trial in opt.trials} >= {"design", "global", "focus", "trend"}
    # By now one funnel takes some 300 steps, so only a longer stretch shows that the search still looks afar.
    assert np.ptp([trial.x for trial in opt.trials[-1000:]], axis=0).min() > 0.3


@BOTH
def test_a_small_feasible_region_is_found_and_best_is_feasible_or_absent(options):
    opt = Optimizer(CUBE, seed=0, **options)
    for _ in range(50):
        trial = opt.ask()
        opt.tell(trial, trial.x.sum(), constraints=[np.sum((trial.x - 0.8) ** 2) - 0.05**2])
        assert (opt.best is None) == (not any(t.feasible for t in opt.trials))
    assert not any(trial.feasible for trial in opt.trials[:5])
    assert opt.best.constraints[0] <= 0
    assert opt.best.value < 2.4 - 0.05 * np.sqrt(3) + 0.02


@BOTH
@pytest.mark.parametrize("given", [False, True])
def test_under_noise_the_model_recommends(given, options):
    rng, truths, overruled = np.random.default_rng(0), [], []
    for seed in range(3):
        opt = Optimizer([(0, 1)] * 2, seed=seed, noisy=not given, **options)
        for step in range(70):
            trial = opt.ask()
            lucky = step == 2
            value = -0.25 if lucky and given else sphere(trial.x) + 0.03 * rng.normal()
            opt.tell(trial, value, noise_sd=(1.0 if lucky else 0.03) if given else None)
        overruled.append(opt.best.value > min(trial.value for trial in opt.trials))
        truths.append(sphere(opt.best.x))
    assert np.median(overruled)
    assert np.median(truths) < 0.005


@BOTH
def test_everything_at_once(options):
    """Noisy, constrained, mixed, failing in places, under a known constraint, and asked in batches."""
    space = {"r": Real(0.01, 10, log=True), "n": Integer(0, 10), "kind": Categorical(["a", "b", "c"]), "fixed": 3}
    rng, opt = (
        np.random.default_rng(0),
        Optimizer(space, seed=0, noisy=True, known_constraints=["r * n <= 40"], **options),
    )

    def truth(p):
        return np.log10(p["r"]) ** 2 + 0.1 * (p["n"] - 3) ** 2 + {"a": 1, "b": 0, "c": 2}[p["kind"]]

    for _ in range(14):
        for trial in reversed(opt.ask_batch(5)):
            p = trial.params
            assert p["r"] * p["n"] <= 40
            opt.tell(trial, np.nan if p["r"] < 0.03 else truth(p) + 0.02 * rng.normal(), constraints=[4 - p["n"]])
    assert (opt.best.params["n"], opt.best.params["kind"]) == (4, "b")
    assert truth(opt.best.params) < 0.15


@BOTH
def test_two_objectives_with_a_direction_each(options):
    opt = Optimizer([(0, 1)] * 2, seed=0, direction=["minimize", "maximize"], **options)
    steps(opt, lambda x: [x[0], np.sqrt(x[0]) - x[1]], 50)
    values = np.array([trial.value for trial in opt.trials]) * [1, -1]
    beaten = [((values <= v).all(axis=1) & (values < v).any(axis=1)).any() for v in values]
    assert [trial.id for trial in opt.pareto] == np.flatnonzero(np.logical_not(beaten)).tolist()
    assert 0.63 < opt.hypervolume([1, 0]) < 2 / 3
    assert opt.predict([[0.25, 0.0]])[0] == pytest.approx(np.array([[0.25, 0.5]]), abs=0.02)
    with pytest.raises(ValueError, match="pareto"):
        _ = opt.best


@pytest.mark.parametrize("objectives", [3, 4])
def test_more_objectives_beat_their_own_start(objectives):
    problem = get_problem("dtlz2", n_var=5, n_obj=objectives)

    def volume(**options):
        """Single runs differ by a third, so this is the mean of three."""
        runs = [minimize(problem, budget=70, seed=seed, **options) for seed in range(3)]
        return np.mean([run.optimizer.hypervolume([1.1] * objectives) for run in runs])

    assert volume() > 1.15 * volume(n_initial=70)


@pytest.mark.filterwarnings("error")
def test_a_front_larger_than_the_window_still_grows():
    opt = Optimizer([(0, 1)] * 2, seed=0, direction=["minimize"] * 2, noisy=False)
    x = np.random.default_rng(0).random(600)
    opt.observe(np.column_stack([x, 0.05 * x * (1 - x)]), np.column_stack([x, 1 - x + 0.05 * x * (1 - x)]))
    before = opt.hypervolume([1.1, 1.1])
    assert steps(opt, lambda x: [x[0], 1 - x[0] + x[1]], 20).hypervolume([1.1, 1.1]) > before
