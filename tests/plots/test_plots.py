import io

import numpy as np
import pytest
from conftest import steps
from matplotlib.figure import Figure

from ckopt import Categorical, Integer, Optimizer, Real, plots


@pytest.fixture(scope="module")
def study():
    return steps(
        Optimizer({"big": (0, 1), "small": Real(1, 100, log=True)}, seed=0, n_initial=10),
        lambda x: 9 * (x[0] - 0.3) ** 2 + 0.1 * np.log(x[1]),
        25,
    )


def axes():
    return Figure().add_subplot()


def test_plots_show_the_studys_numbers(study):
    values, ax = [trial.value for trial in study.trials], axes()
    assert plots.convergence(study, ax) is ax
    assert list(ax.lines[0].get_ydata()[:-1]) == list(np.minimum.accumulate(values))
    ax = plots.importance(study, axes())
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["big", "small"]
    assert ax.patches[0].get_width() > 0.9
    x, effect = plots.main_effects(study, axes()).lines[0].get_data()
    assert x[effect.argmin()] == pytest.approx(0.3, abs=0.04)
    observed, predicted = plots.leave_one_out(study, axes()).collections[-1].get_offsets().T
    np.testing.assert_allclose(observed, values, atol=1e-12)
    assert np.corrcoef(observed, predicted)[0, 1] > 0.99
    x, mean = plots.surface(study, axes(), inputs="big").lines[0].get_data()
    np.testing.assert_allclose(mean, study.predict([[v, study.best.x[1]] for v in x])[0])
    assert plots.surface(study, axes(), show="ei").collections[0].get_array().min() >= 0
    with pytest.raises(ValueError, match="inputs"):
        plots.surface(study, axes(), inputs=["nope"])


def test_timeline_has_a_lane_for_each_trial_in_flight():
    opt = Optimizer([(0, 1)], seed=0)
    opt.ask_batch(3)
    for trial in opt.trials:
        trial.started -= 5
    assert plots.timeline(opt, axes()).get_ylim() == (0.5, 3.5)


def test_limits_and_any_output():
    opt, X = Optimizer({"a": (0, 1)}, objective="mass", limits=["heat <= 2"], units={"heat": "W"}), np.linspace(0, 1, 8)
    opt.observe(X, outputs={"mass": -X, "heat": 3 * X})
    x, gain = plots.surface(opt, axes(), show="ei").lines[0].get_data()
    assert x[gain.argmax()] == pytest.approx(2 / 3, abs=0.01)
    ax = plots.surface(opt, axes(), output="heat")
    assert (ax.get_ylabel(), ax.lines[-1].get_ydata()[0]) == ("mean heat [W]", 2)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 3 * x, atol=0.01)
    assert plots.convergence(opt, axes(), output="heat").lines[-1].get_ydata()[-1] == pytest.approx(12 / 7)
    for draw in (plots.importance, plots.main_effects, plots.leave_one_out):
        ax = draw(opt, axes(), output="heat")
        assert "heat" in ax.get_xlabel() + ax.get_ylabel()


def test_every_plot_of_a_mixed_study_with_odd_names_is_drawn():
    odd = r"$\oops{$"
    space = {odd: (0, 1), "n": Integer(0, 3), "c": Categorical([odd, "b"])}
    opt = Optimizer(space, seed=0, direction=["minimize", "maximize"], limits=[f"`{odd}` + n <= 3", "value_1 <= 0.5"])
    steps(opt, lambda x: [x[0] + (x[2] == "b"), x[0] ** 2], 14).fail(opt.ask())
    for name in plots.__all__:
        ax = getattr(plots, name)(opt, axes())
        ax.figure.savefig(io.BytesIO())
        assert ax.has_data()
