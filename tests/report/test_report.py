from html.parser import HTMLParser
from pathlib import Path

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


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("direction", ["maximize", ["minimize", "maximize"]])
def test_the_page_of_an_empty_and_a_running_study_keeps_text_as_text(cli, direction):
    odd = r"<script>alert(1)</script> $\oops{$"
    opt = Optimizer(
        {odd: (0, 1), "n": Integer(0, 3), "c": Categorical([odd, "b"])}, seed=0, direction=direction, storage="s.jsonl"
    )
    assert cli("report", "s.jsonl")[0] == 0
    assert "no feasible result" in Page("s.html").text
    steps(opt, lambda x: [x[0] + (x[2] == "b"), x[0] ** 2][: np.size(direction)], 12).fail(
        opt.ask(), "<img src=x> & co"
    )
    opt.ask()
    assert cli("report", "s.jsonl")[0] == 0
    page = Page("s.html")
    assert "script" not in page.tags
    assert odd in page.text
    assert (
        page.text.index("Best design")
        < page.text.index("Plots")
        < page.text.index("<img src=x> & co")
        < page.text.rindex("pending")
    )
    assert len(page.sources) >= 8
    assert all(source.startswith("data:image/png") for source in page.sources)
