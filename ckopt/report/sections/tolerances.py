"""The chance that parts which are made to the best design meet the limits."""

from ckopt.analysis.reliability.chances import Chances
from ckopt.analysis.reliability.chances import shown as format_chance
from ckopt.report.chances import chances_of
from ckopt.report.formatting import round_to_digits
from ckopt.report.view import Section, View
from ckopt.space.scatter import scattered
from ckopt.study.reliability.wanted import ALL, wanted

#: A limit is active under scatter if it breaks at least this share of the parts that a chance allows to be broken.
ACTIVE_RISK_SHARE = 0.5
#: Where one chance covers all limits, a limit is active if it breaks this share of the parts that are broken.
MIN_SHARE_OF_RISK = 0.1


def chances(view: View) -> Chances | None:
    return chances_of(view.study, view.best) if view.best else None


def active_under_scatter(view: View) -> list[str]:
    """Return the limits that use up the risk which the reliability allows, however wide their nominal margins are."""
    found, asked = view.once(chances), wanted(view.definition.reliability)
    if not found or not asked:
        return []
    used_up = [text for text, chance in asked.items() if 1 - found[text] >= ACTIVE_RISK_SHARE * (1 - chance)]
    limits = [text for text in found if text != ALL]
    if ALL in used_up:
        used_up += [text for text in limits if 1 - found[text] >= MIN_SHARE_OF_RISK * (1 - found[ALL])]
    return [text for text in limits if text in used_up]


def section(view: View) -> Section | None:
    study = view.study
    if not scattered(study.space) or not study.judge.limits or not study.single or view.definition.learning:
        return None
    asked, found, rows = wanted(view.definition.reliability), view.once(chances), {}
    if found:
        for text, chance in found.items():
            rows[text] = {
                "label": "All together" if text == ALL else text,
                "chance": format_chance(chance),
                "odds": odds(1.0 - chance),
                "range": " to ".join(dict.fromkeys([format_chance(found.low[text]), format_chance(found.high[text])])),
                "asked": asked.get(text),
                "unsure": text in found.unsure,
            }
    inputs = [(name, float(p.scatter or 0), p.unit, p.log) for name, p in scattered(study.space).items()]
    values = {"rows": rows, "scattered": inputs, "asked": asked, "doubt": found and found.doubt(), "best": view.best}
    return Section("Will the parts hold?", values | {"whole": rows.get(ALL)})


def odds(risk: float) -> str:
    if risk < 1e-8:
        return "under 1 in 100,000,000"
    if risk > 0.095:
        return f"{round(100 * risk)} in 100"
    return f"1 in {round_to_digits(1 / risk, 2):,.0f}"
