"""What the page and the commands say of a design's chances under scatter."""

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.reliability.chances import Chances
from ckopt.analysis.reliability.chances import shown as format_chance
from ckopt.space.scatter import scattered
from ckopt.study.reliability.wanted import ALL, wanted
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def chances_of(study: Study, trial: Trial) -> Chances | None:
    """None if nothing scatters, or if there is nothing to say yet."""
    if not scattered(study.space) or not study.judge.limits or not study.reliability_models().has_models:
        return None
    return Analysis(study).chances(study.codes(trial))


def chance_rows(study: Study, trial: Trial) -> list[tuple[str, str]]:
    """Rows for a headline: the chances that were asked for, and that of all limits together."""
    found, asked, rows = chances_of(study, trial), wanted(study.definition.reliability), []
    if found is None:
        return []
    for text, chance in found.items():
        if text == ALL or text in asked:
            notes = [f"{asked[text]!r} asked for"] if text in asked else []
            if text in found.unsure:
                notes.append(f"unsure: from {format_chance(found.low[text])} to {format_chance(found.high[text])}")
            label = "chance that all hold" if text == ALL else f"chance of {text}"
            rows.append((label, format_chance(chance) + (f"  ({'; '.join(notes)})" if notes else "")))
    return rows
