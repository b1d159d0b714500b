"""The report in a real browser."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import browser
import numpy as np
import pytest
from conftest import needs, steps, until
from pages import surveyed
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from ckopt import Categorical, Fidelity, Integer, Measured, Optimizer, Ordinal, Real, minimize
from ckopt.analysis.analysis import Analysis
from ckopt.analysis.models.composite import CompositeForecast
from ckopt.analysis.models.levelled import CorrectedForecast
from ckopt.optimizer import study_of
from ckopt.report import trials as thinning
from ckopt.report.failing_region import failing_region
from ckopt.simulation.study_file import open_study

ODD = '</script><img src=x onerror="document.title=1"><a href="//x">%{x}</a>'
SPACE = {
    "width": Real(10, 80, unit="mm"), "height": Real(10, 200, log=True, unit="mm"), "ribs": Integer(0, 4),
    "gauge": Ordinal([1, 2, 5]), ODD: Categorical(["steel", ODD]),
}  # fmt: skip


def beam(p):
    if p["ribs"] == 4:
        raise ArithmeticError(f"{ODD} in element {p['width']}")
    mass = 1e-3 * p["width"] * p["height"] * (1 + (p[ODD] == "steel")) + 0.1 * p["gauge"]
    return {
        "mass": mass,
        "stress": 2e6 / (p["width"] * p["height"] ** 2 * (1 + p["ribs"] / 9)) * np.linspace(1, 0.2, 5),
    }


@pytest.fixture(scope="module")
def chromium():
    needs("chromium", "chromedriver")
    driver = browser.start()
    yield driver
    driver.quit()


@pytest.fixture
def show(chromium, tmp_path):
    """Opens a study's page; and at the end, finds no error, no request and no markup of the user's.

    That takes seconds, so a test tries all that it can on one page.
    """

    def opened(opt):
        opt.report(tmp_path / "page.html", title=ODD)
        return browser.show(chromium, tmp_path / "page.html")

    chromium.get_log("performance")
    yield opened
    assert chromium.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in chromium.get_log("performance")]
    asked = {
        event["params"]["request"]["url"][:5] for event in events if event["method"] == "Network.requestWillBeSent"
    }
    assert "file:" in asked <= {"file:", "data:"}
    assert chromium.title == f"{ODD}: ckopt report"
    assert chromium.execute_script("return document.querySelectorAll('img, svg a').length") == 0


@pytest.fixture
def predicted(chromium, tmp_path):
    """What a study's page predicts of some designs: by each quantity's name, its means and its sds."""

    def by_the_page(opt, designs):
        opt.report(tmp_path / "page.html")
        script = "return quantities.map((q) => [q.name, arguments[0].map(q.predict).map((p) => [p.means, p.sds])])"
        codes = study_of(opt).space.codes(designs).tolist()
        found = browser.without_plots(chromium, tmp_path / "page.html").execute_script(script, codes)
        return {name: np.squeeze(np.swapaxes(rows, 0, 1)) for name, rows in found}

    return by_the_page


def assert_alike(shown, expected):
    (mean, sd), (expected_mean, expected_sd) = shown, expected
    np.testing.assert_allclose(mean, expected_mean, rtol=1e-4, atol=0.02 * np.max(expected_sd))
    np.testing.assert_allclose(sd, expected_sd, rtol=0.02)


@pytest.fixture(scope="module")
def study():
    start = [{"width": 60, "height": 60, "ribs": ribs, "gauge": 2, ODD: "steel"} for ribs in (1, 4)]
    options = {"objective": "mass", "limits": ["max(stress) <= 200", "height <= 4 * width"], "units": {"mass": "kg"}}
    return minimize(beam, SPACE, 30, x0=start, seed=0, **options).optimizer


def find(page, selector):
    element = page.find_element("css selector", selector)
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    return element


def column(page, index):
    return page.execute_script(f"return [...trials.tBodies[0].rows].map(row => Number(row.cells[{index}].title))")


def test_a_page_of_one_objective(show, study):
    page = show(study)
    check_the_best_design(page, study)
    check_brushing_sorting_and_hovering(page, study)
    check_that_a_slider_gives_what_predict_gives(page, study)


def check_the_best_design(page, study):
    assert "the starting design has 7.4 kg, so the best is" in page.find_element("id", "opening").text
    text = find(page, "#best").text
    assert all(part in text for part in (f"{study.best.value:.5g} kg", "7.4 kg", "active", ODD))
    assert repr(study.best.value) not in text
    find(page, "#exact").click()
    assert repr(study.best.value) in find(page, "#best").text
    assert f"ArithmeticError: {ODD}" in find(page, "#failures").text
    assert len(page.find_elements("css selector", "#failures tbody tr")) == 1


def check_that_a_slider_gives_what_predict_gives(page, study):
    assert not find(page, "#far").is_displayed()
    find(page, "#input-1").send_keys(Keys.PAGE_UP, Keys.ARROW_LEFT)
    Select(find(page, "#input-3")).select_by_index(1)
    codes = page.execute_script("return pageState.design")
    design = {"width": codes[0], "height": codes[1], "ribs": codes[2], "gauge": 2, ODD: ["steel", ODD][int(codes[4])]}
    assert design["height"] == pytest.approx(study.best.params["height"] * 20**0.099, rel=3e-3)
    shown = page.execute_script(
        "return [...predictions.tBodies[0].rows].map(row => [+row.dataset.mean, +row.dataset.sd])"
    )
    for (mean, sd), text in zip(shown, ["mass", "200 - max(stress)", "4 * width - height"], strict=True):
        expected = np.ravel(study.predict(design, output=text))
        assert [mean, sd] == pytest.approx(expected, rel=1e-3, abs=0.02 * expected[1])
    for slider in ("#input-0", "#input-1"):
        find(page, slider).send_keys(Keys.END)
    assert find(page, "#far").is_displayed()


def test_the_page_works_out_formulas_of_inputs_as_predict_does(predicted):
    space = {"x": Real(0, 1), "grade": Ordinal(["low", "medium", "high"])}
    texts = [
        "max([x, 2 * x, 0.1]) + [x, 5, 7][-2] + sum([1, 2, 3, x][::-2])",
        "where(grade >= 'medium' and 0 < x < 2, 3, 1) + " + " + ".join(["x"] * 400),
    ]
    opt = Optimizer(space, objective="cost", limits=[f"{text} <= 999" for text in texts])
    opt.observe([[0.25, "high"], [0.5, "low"], [0.75, "medium"]], outputs={"cost": [1, 2, 3]})
    shown = [mean for mean, _ in predicted(opt, [[0.25, "high"]]).values()]
    assert shown[1:] == pytest.approx([999 - 7.75, 999 - 103])


def check_brushing_sorting_and_hovering(page, study):
    find(page, "#trials th:nth-child(4)").click()
    widths = [trial.params["width"] for trial in study.trials]
    assert column(page, 3) == pytest.approx(sorted(widths))
    find(page, "#trials th:nth-child(4)").click()
    assert column(page, 3) == pytest.approx(sorted(widths, reverse=True))

    area = find(page, "#parallel .nsewdrag")
    left, right = page.execute_script("return parallel.layout.xaxis.range")
    x, height = (-left / (right - left) - 0.5) * area.rect["width"], area.rect["height"] / 1.16
    drag = ActionChains(page).move_to_element_with_offset(area, x, 0).click_and_hold()
    drag.move_by_offset(0, -height / 4).move_by_offset(0, -height / 4 - 5).release().perform()
    until(lambda: len(column(page, 3)) < 30)
    assert column(page, 3) == pytest.approx(
        sorted((w for w in widths if w > (min(widths) + max(widths)) / 2), reverse=True)
    )
    plotted = page.execute_script("return [...new Set(scatter.data.slice(1, -1).flatMap(trace => trace.customdata))]")
    assert set() < set(plotted) <= set(column(page, 0))

    find(page, "#clear").click()
    until(lambda: len(column(page, 3)) == 30)
    star = find(page, "#scatter").find_elements("css selector", ".trace")[-2].find_element("css selector", ".point")
    ActionChains(page).move_to_element(star).perform()
    until(lambda: page.find_element("id", "trial").text.startswith("Trial 0, feasible"))


def test_the_page_takes_logarithms_and_told_noise_as_predict_does(predicted):
    X, opt = np.random.default_rng(0).uniform(1, 4, (20, 2)), Optimizer([(1, 4)] * 2, objective="sag")
    opt.observe(X, outputs={"sag": 1 / (X[:, 0] * X[:, 1] ** 3)})
    assert Analysis(study_of(opt)).forecast("sag").zero == 0
    assert_alike(predicted(opt, X[:3] * 0.9 + 0.3)["sag"], opt.predict(X[:3] * 0.9 + 0.3))
    noisy = Optimizer([(1, 4)] * 2, seed=0)
    for x in X:
        noisy.tell(noisy.ask(), np.sin(x[0]), noise_sd=0.05 * x[1], params=x)
    assert_alike(predicted(noisy, X[:3] * 0.9 + 0.3)["value"], noisy.predict(X[:3] * 0.9 + 0.3))


def test_the_page_leans_on_coarse_levels_as_predict_does(predicted):
    opt = Optimizer({"x": (0, 1), "mesh": Fidelity({"coarse": 1, "fine": 9})}, objective="y")
    for mesh, count, slope in (("coarse", 12, 0.0), ("fine", 4, 0.5)):
        for x in np.linspace(0, 1, count):
            opt.observe([{"x": x, "mesh": mesh}], outputs=[{"y": (1 + slope) * np.sin(9 * x) + slope * x}])
    assert isinstance(Analysis(study_of(opt)).forecast("y").finest, CorrectedForecast)
    designs = [{"x": x, "mesh": "fine"} for x in (0.15, 0.5, 0.8)]
    assert_alike(predicted(opt, designs)["y"], opt.predict(designs))


def test_a_calibration_is_predicted_through_its_curve_and_drawn_against_its_own_times(show, predicted):
    times = np.linspace(0.5, 4, 8)
    measured = Measured(2 * np.exp(-0.7 * times) + 0.02 * (-1) ** np.arange(8), at=times, along="t", sd=0.02)
    opt = Optimizer({"a": (1, 3), "b": (0.3, 1.2)}, match={"u": measured}, seed=0)
    for _ in range(14):
        p = (trial := opt.ask()).params
        t = np.linspace(0, 4, int(30 + 20 * p["b"]))
        opt.tell(trial, outputs={"t": t, "u": p["a"] * np.exp(-p["b"] * t)})
    assert isinstance(Analysis(study_of(opt)).forecast("total_misfit"), CompositeForecast)
    designs = [[1.2, 1.1], [2.9, 0.4]]
    assert_alike(predicted(opt, designs)["total_misfit"], opt.predict(designs, output="total_misfit"))
    page = show(opt)
    drawn = page.execute_script("return matched.querySelector('.js-plotly-plot').data[2].x")
    assert drawn == pytest.approx(opt.best.outputs["t"])
    assert page.find_element("css selector", "#predicted-curves .xtitle").text == "t"


def test_a_study_with_no_feasible_result(show):
    opt = Optimizer([(0, 1)], seed=0)
    opt.tell(opt.ask(), 1.0, [1.0])
    page = show(opt)
    assert "no feasible result" in find(page, "#best").text
    assert len(page.print_page()) > 10_000


def test_a_long_study_of_three_objectives_keeps_its_front_and_a_click_selects_a_design(show, monkeypatch):
    monkeypatch.setattr(thinning, "MAX_ROWS", 40)
    opt, X = (
        Optimizer([(0, 1)] * 3, direction=["minimize", "maximize", "minimize"]),
        np.random.default_rng(0).random((90, 3)),
    )
    opt.observe(X, np.column_stack([X[:, 0], X[:, 1], X[:, 2] + X[:, 1] - X[:, 0]]))
    page = show(opt)
    kept = page.execute_script("return data.ids")
    assert {trial.id for trial in opt.pareto} < set(kept)
    assert f"{len(kept)} of the 90" in find(page, "#thinned").text
    assert len(page.find_elements("css selector", "#fronts .js-plotly-plot")) == 3

    end = min(opt.pareto, key=lambda trial: trial.value[0])
    place = page.execute_script(
        "return fronts.firstChild.data.at(-2).customdata.indexOf(rowOf.get(arguments[0]))", end.id
    )
    dots = find(page, "#fronts > div").find_elements("css selector", ".scatterlayer .trace")[-2]
    ActionChains(page).move_to_element(dots.find_elements("css selector", ".point")[place]).pause(0.2).click().perform()
    until(lambda: f"trial {end.id}, lowest value_0" in page.find_element("id", "chosen-title").text)
    assert page.execute_script("return pageState.design") == pytest.approx(end.x)
    assert page.find_element("css selector", "#trials .chosen td").get_attribute("title") == str(end.id)
    lower, step, *_ = page.find_elements("css selector", "#exchange p")
    assert lower.text == "No design on the front has a lower value_0."
    other = opt.trials[int(step.find_element("tag name", "button").get_attribute("data-trial"))]
    changes = re.findall(r"([\d.e-]+) (more|less) value_(\d)", step.text)
    said = {int(k): float(size) * (1 if way == "more" else -1) for size, way, k in changes}
    assert said == pytest.approx(dict(enumerate(np.subtract(other.value, end.value))), rel=0.01)
    assert "costs" not in step.text  # With three objectives, a rate would charge one loss to two gains.
    assert page.execute_script("return fronts.firstChild.data.at(-2).showlegend") is False


def select(page, number):
    page.execute_script("choose(rowOf.get(arguments[0]))", number)


def test_a_front_with_failures_shows_where_runs_fail_and_its_rate_of_exchange(show):
    def cut(speed, feed):
        return {"rate": speed * feed, "life": 1e6 / speed**2 / feed**0.5} if speed * feed <= 60 else None

    designs = [[speed, feed] for speed in (50, 100, 170, 240, 300) for feed in (0.05, 0.2, 0.35, 0.5)]
    space = {"speed": Real(50, 300), "feed": Real(0.05, 0.5, log=True)}
    opt = surveyed(cut, designs, space, objective=["rate", "life"], direction="maximize", units={"life": "min"})
    page, study = show(opt), study_of(opt)
    codes = np.array([[290, 0.45], [200, 0.3], [60, 0.1]])
    scores = page.execute_script("return arguments[0].map(failureScore)", codes.tolist())
    expected = failing_region(study, study.trials()).classifier.predict(study.space.encode(codes))[0]
    assert scores == pytest.approx(expected, rel=1e-6) and scores[0] > 0 > scores[2]
    assert page.execute_script("return document.querySelector('#history > div').data[1].x") == [11, 14, 15, 18, 19]

    select(page, 1)  # This is speed 50 and feed 0.2. At a feed of 0.35, the rate is 7.5 higher.
    cost = (400 / 0.2**0.5 - 400 / 0.35**0.5) / 7.5
    assert f"At that rate, 1 unit more rate costs {cost:.3g} min less life." in page.find_element("id", "exchange").text
    assert not find(page, "#failing").is_displayed()
    select(page, 19)
    assert page.find_element("id", "exchange").text == "This trial failed, so it is not on the front."
    assert find(page, "#failing").text == "Trial 19 failed at this design: chatter"
    find(page, "#input-0").send_keys(Keys.ARROW_LEFT)
    assert "would probably fail too" in find(page, "#failing").text
    until(lambda: page.execute_script("return slice.layout?.shapes.length"))


def test_a_click_changes_the_tables_of_the_best_design_and_of_the_load_cases(show, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[study]\nobjective = "x"\nlimits = ["stress <= 10", "2 <= x <= 9"]\n[parameters]\n'
        "x = { low = 1, high = 1000, log = true }\n[cases.down]\nf = 1\n[cases.side]\nf = 2\n[outputs]\nstress = {}\n"
    )
    opt = open_study(tmp_path / "s.toml")[0]
    designs = [4.0, 2.0, 8.0, 5.0, 400.0]
    opt.observe(
        [[x] for x in designs], outputs=[{"stress['down']": 40 / x, "stress['side']": 160 / x**2} for x in designs]
    )
    page = show(opt)
    assert "most narrowly in down and side" in page.find_element("id", "opening").text
    assert page.find_element("id", "case-decisions").text.startswith("down and side are together the worst cases")
    assert "worst case of stress <= 10 4 3" in page.find_element("id", "case-counts").text  # They tie at 4 and 400.
    margin = page.find_element("css selector", "#predictions tbody tr:nth-child(2)").text
    assert margin == "margin of stress <= 10 0 measured in trial 0"
    as_written = page.find_element("id", "cases").text

    find(page, "#trials tbody tr.ineligible").click()
    assert page.find_element("id", "case-decisions").text.startswith(
        "side is the worst case for stress <= 10 in trial 1"
    )
    assert "stress 20 40" in page.find_element("id", "case-results").text
    beside = [element.text for element in page.find_elements("css selector", "#best td.selected")]
    assert beside[0] == "2" and beside[-4:] == ["20", "40", "-30 broken", "0"]
    select(page, 0)
    assert (page.find_element("id", "cases").text, page.find_elements("css selector", ".selected")) == (as_written, [])

    assert page.execute_script("return byId('history').firstChild.layout.xaxis.dtick") == 1
    assert page.execute_script("return logTicks(1e-5, 1e-3)") == [1e-5, 1e-4, 1e-3]
    assert page.execute_script("return evenTicks(0.355, 0.445, 2)") == [0.36, 0.38, 0.4, 0.42, 0.44]


def test_with_many_inputs_the_results_and_the_inputs_that_matter_come_first(show):
    X = np.random.default_rng(0).random((20, 11))
    opt = Optimizer([(0, 1)] * 11)
    opt.observe(X, 9 * X[:, 7] + X[:, 2])
    assert show(opt).execute_script("return parallel.layout.xaxis.ticktext")[:3] == ["value", "x7", "x2"]


def test_a_notebook_gets_a_summary(study):
    card = study._repr_html_()
    assert (f"{study.best.value:.5g} kg" in card, "margin" in card, "<img" in card) == (True, True, False)
    assert "budget of 3" in minimize(lambda x: x[0], [(0, 1)], 3)._repr_html_()


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGTERM to catch")
def test_watching_keeps_the_page_current(cli):
    opt, page = Optimizer([(0, 1)], seed=0, storage="s.jsonl"), Path("s.html")
    with subprocess.Popen(
        [sys.executable, "-m", "ckopt", "report", "s.jsonl", "--watch"], stdout=subprocess.PIPE
    ) as watcher:
        watcher.stdout.readline()
        steps(opt, lambda x: x[0], 4)
        until(lambda: "4 complete" in page.read_text("utf-8"))
        assert '"live":true' in page.read_text("utf-8")
        watcher.send_signal(signal.SIGTERM)
        assert watcher.wait(60) == 0
    assert '"live":false' in page.read_text("utf-8")


def test_idle_inputs_are_left_out_and_conditions_get_their_settings(show):
    space = {"day": Real(0, 1), ODD: Categorical(["flat", ODD]), "height": Real(1, 5, when=f"`{ODD}` != 'flat'")}
    opt = Optimizer(space | {"flange": Real(1, 2, when="height > 2 and day == 0.5 +- 0.5")}, seed=0)
    for day in np.linspace(0, 1, 12):
        p = (trial := opt.ask(fixed={"day": day})).params
        opt.tell(trial, day + (p[ODD] != "flat") * (1 + (p["height"] - 3) ** 2 + p["flange"]))
    page = show(opt)
    assert "height" not in page.find_element("id", "best").text
    assert f"{ODD} = flat" in page.find_element("css selector", "#branches tbody tr").text
    assert page.find_element("css selector", "#given_inputs tr").text.split()[2::4] == ["0", "1"]
    assert [label.text for label in page.find_elements("css selector", "#sliders label") if label.text] == ["day", ODD]
    heights = page.execute_script("return data.columns.find((column) => column.name === 'height').values")
    assert [height is None for height in heights] == [trial.params[ODD] == "flat" for trial in opt.trials]
    codes = np.array([[0.3, 0, 4, 1.5], [0.3, 1, 1.5, 1.5], [0.3, 1, 4, 1.5]])
    shown = page.execute_script("return arguments[0].map((row) => quantities[0].predict(row).means[0])", codes.tolist())
    assert shown == pytest.approx(Analysis(study_of(opt)).predict(codes, "value")[0], rel=1e-6)
