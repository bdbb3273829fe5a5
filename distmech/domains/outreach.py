"""Patients on a long treatment, of whom a clinic can call only a few each week: a restless bandit.

The reward is the share of the week's doses that a patient takes. Left alone, patients drift away from the treatment. A
call may bring one back, and patients differ both in how fast they drift and in how well they respond.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated, Any

from distmech.core.errors import InputError
from distmech.domains.fleets import Count, Models, Seed, Sharing, fleet
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Agent, Auction

_STATES = ("adherent", "wavering", "lapsed")
_STARTS = dict(zip(_STATES, (50, 30, 20), strict=True))
_DOSES_TAKEN = (1.0, 0.6, 0.0)
_DRIFT = (0.05, 0.35)
_RECOVERY = (0.02, 0.12)
"""The chance of getting one state better with no call."""
_RESPONSE = (0.1, 0.8)
"""The chance that a call works. The patient is then one state better, and does not drift that week."""
_MOST_ROWS = 14


@checked
def outreach(
    *,
    agents: Annotated[int, Parameter("Number of patients.", 1, MOST_AGENTS)] = 100,
    models: Models = 0,
    count: Count = 1,
    calls: Annotated[float, Parameter("Calls in each week, per patient.", 0, 1)] = 0.1,
    weeks: Annotated[int, Parameter("Number of weeks; with 0, there is no end.", 0, 10_000)] = 0,
    discount: Annotated[float, Parameter("Discount for each week.", 0, 1)] = 0.95,
    average: Annotated[bool, Parameter("Maximise the long-run average for a week, with no discount.")] = False,
    sharing: Sharing = "dispatched",
    seed: Seed = 0,
) -> "Auction":
    """Patients who drift away from their treatment, with a limit on the calls of each week."""
    if average and weeks:
        raise InputError(f"weeks ({weeks}) must be 0 for a long-run average")
    if discount == 1 and not (weeks or average):
        raise InputError("discount must be below 1 when there is no end")
    check_size((models or agents) * _MOST_ROWS, "use fewer agents or models")

    from distmech.auction.model import Auction, Resource

    random = Random(seed)
    terms = {"criterion": "average"} if average else {"discount": discount, "horizon": weeks or None}
    patients = fleet("patient", agents, models, lambda: _patient(random, terms, count), _STARTS, random)
    return Auction({"call": Resource(share_of(agents * count, calls), per_step=True)}, patients, sharing=sharing)


def _patient(random: Random, terms: dict[str, Any], count: int) -> "Agent":
    from distmech.auction.model import Agent
    from distmech.mdp.model import MDP

    rows: list[tuple[str, str, str, float, float]] = []
    for level, state in enumerate(_STATES):
        drift, recovery, response = (round(random.uniform(*span), 2) for span in (_DRIFT, _RECOVERY, _RESPONSE))
        better, worse = _STATES[max(level - 1, 0)], _STATES[min(level + 1, len(_STATES) - 1)]
        for action, works in ("wait", 0), ("call", response):
            chances = dict.fromkeys((better, state, worse), 0.0)
            chances[better] += works + (1 - works) * recovery
            chances[state] += (1 - works) * (1 - recovery - drift)
            chances[worse] += (1 - works) * drift
            rows += [(state, action, to, round(chance, 4), _DOSES_TAKEN[level]) for to, chance in chances.items()]
    return Agent(MDP(rows, start="adherent", **terms), needs={"call": {"call": 1}}, count=count)
