"""Mars rovers that change each other's odds (Mostafa and Lesser 2011, section 5.1)."""

import itertools
import math
from random import Random
from typing import TYPE_CHECKING, Annotated, Any

from distmech.core.errors import InputError
from distmech.domains.settings import Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.planning.edicr.model import EDICR

_ENDS = ("done early", "done late")
_Stop = tuple[frozenset[int], int]
"""The sites that a rover has visited, and the hours that it took."""


@checked
def edicr_rovers(
    *,
    rovers: Annotated[int, Parameter("Number of rovers.", 2, 100)] = 2,
    sites: Annotated[int, Parameter("Sites of each rover.", 1, 30)] = 5,
    horizon: Annotated[int, Parameter("Sites that each rover has time to visit.", 1, 30)] = 3,
    influences: Annotated[int, Parameter("Sites where another rover's earlier visit changes the odds.", 0, 1000)] = 3,
    joint_rewards: Annotated[int, Parameter("Pairs of sites that are complementary or redundant.", 0, 1000)] = 2,
    strength: Annotated[float, Parameter("Size of a joint reward, against a site's own worth.", 0, 100)] = 1.0,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "EDICR":
    """Mars rovers that order their sites. A visit is fast or slow, and others' visits change its odds and worth."""
    from distmech.planning.edicr.histories import MOST_HISTORIES
    from distmech.planning.edicr.model import EDICR, FiniteHorizonMDP, Influence
    from distmech.planning.joint_rewards import JointReward
    from distmech.planning.sequence_form import too_many_histories

    if horizon > sites:
        raise InputError(f"horizon ({horizon}) must not be above sites ({sites}), as no site is visited twice")
    if (histories := math.perm(sites, horizon) * 2 ** (horizon - 1)) > MOST_HISTORIES:
        raise too_many_histories(horizon, histories, MOST_HISTORIES, "a rover", " or fewer sites")
    # An influence has an entry for each state from which its site can be visited, and each lists as many causes.
    states = sum(math.comb(sites - 1, visits) * (visits + 1) for visits in range(horizon))
    rows = states * (2 * (rovers * sites + joint_rewards) + influences * states)
    check_size(rows, "use fewer sites or influences, or a shorter horizon")
    random = Random(seed)
    names = [f"rover{number + 1}" for number in range(rovers)]
    stops = [
        (frozenset(visited), hours)
        for visits in range(horizon)
        for visited in itertools.combinations(range(1, sites + 1), visits)
        for hours in range(visits, 2 * visits + 1)
    ]
    agents = {
        name: FiniteHorizonMDP(_visits(stops, sites, horizon, random), start=_name(stops[0]), terminal=_ENDS)
        for name in names
    }

    def two_sites(turn: int) -> list[tuple[str, int]]:
        """The rovers take turns to be the first of the two, so that none is left out."""
        first = names[turn % rovers]
        second = random.choice([name for name in names if name != first])
        return [(name, random.randint(1, sites)) for name in (first, second)]

    def visiting(site: int) -> list[tuple[str, str]]:
        return [(_name(stop), f"visit {site}") for stop in stops if site not in stop[0]]

    shifts = []
    for turn in range(influences):
        (helped, site), (helper, cause) = two_sites(turn)
        fast, causes = round(random.uniform(0.8, 0.95), 2), {helper: visiting(cause)}
        for stop in (stop for stop in stops[1:] if site not in stop[0]):
            odds = dict(zip(_after(stop, site, horizon), (fast, round(1 - fast, 2)), strict=True))
            shifts.append(Influence(cause=causes, agent=helped, state=_name(stop), action=f"visit {site}", next=odds))
    rewards = [
        JointReward(
            reward=round(strength * random.choice((-1, 1)) * random.uniform(3, 8), 2),
            events={name: visiting(site) for name, site in two_sites(influences + turn)},
        )
        for turn in range(joint_rewards)
    ]
    return EDICR(agents, horizon=horizon, joint_rewards=rewards, influences=shifts)


def _name(stop: _Stop) -> str:
    return f"{'+'.join(map(str, sorted(stop[0])))} at {stop[1]}h" if stop[0] else "base"


def _after(stop: _Stop, site: int, horizon: int) -> tuple[str, ...]:
    """The states after a fast visit, which takes an hour, and after a slow one, which takes two."""
    visited, hours = stop
    if len(visited) == horizon - 1:
        return _ENDS
    return tuple(_name((visited | {site}, hours + more)) for more in (1, 2))


def _visits(stops: list[_Stop], sites: int, horizon: int, random: Random) -> list[Any]:
    """A slow visit yields part of a site's worth, and what a site yields fades over the day."""
    rows = []
    for site in range(1, sites + 1):
        worth = random.uniform(6, 10)
        part = random.uniform(0.2, 0.6)
        fading = random.uniform(0, 0.5)
        fast = round(random.uniform(0.2, 0.6), 2)
        for stop in (stop for stop in stops if site not in stop[0]):
            now = worth * (1 - fading * stop[1] / (2 * horizon))
            for state, chance, share in zip(_after(stop, site, horizon), (fast, 1 - fast), (1, part), strict=True):
                rows.append((_name(stop), f"visit {site}", state, round(chance, 2), round(now * share, 2)))
    return rows
