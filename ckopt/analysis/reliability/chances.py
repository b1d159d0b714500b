"""The chance that the limits hold for the parts that are made to a design."""

import numpy as np

from ckopt.common.arrays import Array, one_thread
from ckopt.search.reliability.modes import find_modes
from ckopt.search.reliability.responses import Responses
from ckopt.search.reliability.sampling import FINE, Sampling
from ckopt.search.reliability.solver import CAUTION
from ckopt.search.reliability.tolerances import REACH
from ckopt.space.cube import strays
from ckopt.study.reliability.models import ReliabilityModels
from ckopt.study.reliability.wanted import ALL

#: A chance is sure if the models' doubt leaves its risk within this factor, either way.
SURE_FACTOR = 1.5
#: Doubt does not count below this risk, nor below this share of the risk of all limits together.
NEGLIGIBLE_RISK, NEGLIGIBLE_SHARE = 1e-7, 0.1
#: Nor does it count below this chance of holding. The design is then hopeless anyway.
NEGLIGIBLE_CHANCE = 0.05


class Chances(dict[str, float]):
    """What `Optimizer.chances` returns: a dict of the chance that each limit holds, by its text, and that "all" do.

    Attributes
    ----------
    low, high : dict
        The same chances if the models are off by two standard deviations everywhere, one way and the other.
    unsure : list of str
        The keys whose chance the models cannot tell. For these, `low` or `high` changes the chance of failure by more
        than a factor of 1.5.
    """

    low: dict[str, float]
    high: dict[str, float]
    unsure: list[str]
    _why_unfit: str | None
    _has_reliability: bool

    def doubt(self) -> str | None:
        """In words, if any chance is unsure."""
        if not self.unsure:
            return None
        if (cause := self._why_unfit) is None:
            text = self.unsure[0]
            subject = "all limits hold" if text == ALL else f"{text} holds"
            cause = (
                f"the chance that {subject} may be anything from {shown(self.low[text])} to {shown(self.high[text])}"
            )
        if self._has_reliability:
            advice = "Further runs may settle this, but only near the best design"
        else:
            advice = "A study with a reliability picks the runs that settle this"
        return f"the model is too unsure to tell: {cause}. {advice}"


def shown(chance: float) -> str:
    """With two digits of the chance of failure, and never rounded to a certainty."""
    risk = 1.0 - chance
    if risk < NEGLIGIBLE_RISK / 10:
        return f"over {1 - NEGLIGIBLE_RISK / 10:.8f}"
    return f"{chance:.{max(1 - int(np.floor(np.log10(risk))), 2)}f}"


def chances(models: ReliabilityModels, codes: Array) -> Chances:
    """`codes` are one row, of nominal values. A *risk* is the chance that a limit does not hold."""
    setting, judge, space = models.setting, models.ledger.judge, models.ledger.definition.space
    for name, stray in zip(space.names, strays(space, codes)[0], strict=True):
        if stray and name not in setting.cube.scattered:
            raise ValueError(f"{name!r} is fixed at another value; change it by redefine to ask about this one")
    design, indices = setting.cube.encode(codes)[0], setting.limit_indices()
    with one_thread():
        responses = models.responses_at(design)
        least, risks, most = (_risks(responses, design, caution, indices) for caution in (-CAUTION, 0.0, CAUTION))
    # The comparisons that no scatter reaches hold for every part, or for none.
    values, steady = space.values(codes), [side for side in judge.known if not setting.scatters(side)]
    broken = {id(side) for side in steady if not (side.worst(values) <= 0).all()}
    hopeless = {limit.text for limit in judge.limits if any(id(side) in broken for side in limit.sides)}

    found = Chances()
    found.low, found.high, found.unsure, found._why_unfit = {}, {}, [], models.why_unfit
    found._has_reliability = models.ledger.definition.reliability is not None
    for text, limits in indices.items():
        low, risk, high = min(least[text], risks[text]), risks[text], max(most[text], risks[text])
        if text in hopeless or (text == ALL and hopeless):
            low = risk = high = 1.0
        elif models.why_unfit and any(limit < len(judge.sides) for limit in limits):
            low, high = 0.0, 1.0
        found[text], found.low[text], found.high[text] = 1.0 - risk, 1.0 - high, 1.0 - low
        if not _is_sure(low, risk, high, max(NEGLIGIBLE_RISK, NEGLIGIBLE_SHARE * risks[ALL])):
            found.unsure.append(text)
    return found


def _risks(responses: Responses, design: Array, caution: float, indices: dict[str, list[int]]) -> dict[str, float]:
    radii = np.tile([0.0, REACH], (len(responses.limits), 1))
    sampling = Sampling(responses, design, caution, find_modes(responses, design, caution, radii), radii, FINE)
    risks = {text: sampling.risk(limits) if limits else 0.0 for text, limits in indices.items()}
    return risks | {ALL: max(risks.values())}  # Sampling errors must not put the whole below one of its parts.


def _is_sure(low: float, risk: float, high: float, negligible: float) -> bool:
    if risk > 0.5:
        low, risk, high, negligible = 1.0 - high, 1.0 - risk, 1.0 - low, NEGLIGIBLE_CHANCE
    return high <= SURE_FACTOR * max(risk, negligible) and risk <= SURE_FACTOR * max(low, negligible)
