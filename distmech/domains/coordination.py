"""Mars rovers (Petrik and Zilberstein 2009, section 6), and random games and bilinear programs."""

import math
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.settings import Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.mdp.model import MDP
    from distmech.planning.bilinear.model import Bilinear
    from distmech.planning.decmdp.model import DecMDP
    from distmech.planning.game.model import Game

Seed = Annotated[int, Parameter("Seed of the random choices.")]
_VARIANCE = 0.4
_LONGEST = 14
"""An experiment is all but never longer."""


@checked
def rovers(
    *,
    sites: Annotated[int, Parameter("Sites that each rover passes, in order.", 1, 1000)] = 6,
    shared: Annotated[int, Parameter("How many of the first sites have a joint reward.", 0, 1000)] = 5,
    duration: Annotated[int, Parameter("Units of time for all of a rover's experiments.", 1, 10_000)] = 15,
    bonus: Annotated[float, Parameter("A joint reward, as a share of the site's own.", -100, 100)] = 0.5,
    seed: Seed = 0,
) -> "DecMDP":
    """Two rovers that choose where to experiment, and earn more at a shared site if both finish there."""
    if shared > sites:
        raise InputError(f"shared ({shared}) must not be above sites ({sites})")
    check_size(2 * sites * duration * (_LONGEST + 3), "use fewer sites or a shorter duration")

    from distmech.planning.decmdp.model import DecMDP
    from distmech.planning.joint_rewards import JointReward

    random = Random(seed)
    rewards = [round(random.uniform(0.1, 1), 4) for _ in range(sites)]
    agents = {name: _rover(rewards, [random.uniform(4, 6) for _ in rewards], duration) for name in ("left", "right")}
    joint = []
    for site in range(1, shared + 1):
        pairs = [(f"done {site} at {time}", "log") for time in range(1, duration + 1)]
        joint.append(JointReward(reward=round(bonus * rewards[site - 1], 8), events=dict.fromkeys(agents, pairs)))
    return DecMDP(agents, joint_rewards=joint)


def _rover(rewards: list[float], means: list[float], duration: int) -> "MDP":
    """An experiment's length is a discrete normal. One that overruns earns nothing, and ends the mission."""
    from distmech.mdp.model import MDP

    def arrival(site: int, time: int) -> str:
        return f"site {site} at {time}" if site <= len(rewards) and time < duration else "end"

    rows: list[tuple[str, str, str, float, float]] = []
    for site, (reward, mean) in enumerate(zip(rewards, means, strict=True), 1):
        weights = [math.exp(-((length - mean) ** 2) / (2 * _VARIANCE * mean)) for length in range(1, _LONGEST + 1)]
        chances = [round(weight / sum(weights), 6) for weight in weights]
        chances[round(mean) - 1] = round(chances[round(mean) - 1] + 1 - sum(chances), 6)
        for time in range(duration if site > 1 else 1):
            here, fits = arrival(site, time), duration - time
            rows.append((here, "skip", arrival(site + 1, time), 1, 0))
            ends = [(f"done {site} at {end}", chance) for end, chance in enumerate(chances[:fits], time + 1)]
            ends.append(("end", round(sum(chances[fits:]), 6)))
            rows += [(here, "experiment", end, chance, 0) for end, chance in ends if chance]
        rows += [(f"done {site} at {end}", "log", arrival(site + 1, end), 1, reward) for end in range(1, duration + 1)]
    return MDP(rows, start=arrival(1, 0), terminal=["end"])


@checked
def game(
    *,
    rows: Annotated[int, Parameter("Actions of the first player.", 1, 2000)] = 5,
    columns: Annotated[int, Parameter("Actions of the second player.", 1, 2000)] = 5,
    levels: Annotated[int, Parameter("Different payoffs; few make the game degenerate.", 1, 10**9)] = 100,
    zero_sum: Annotated[bool, Parameter("One player's gain is the other's loss.")] = False,
    seed: Seed = 0,
) -> "Game":
    """A game of two random matrices of whole payoffs."""
    from distmech.planning.game.model import Game

    random = Random(seed)

    def matrix() -> list[list[int]]:
        return [[random.randrange(levels) for _ in range(columns)] for _ in range(rows)]

    first = matrix()
    second = [[-payoff for payoff in row] for row in first] if zero_sum else matrix()
    return Game([first, second])


@checked
def bilinear(
    *,
    variables: Annotated[int, Parameter("Variables on each side.", 1, 2000)] = 10,
    constraints: Annotated[int, Parameter("Constraints on each side.", 1, 2000)] = 5,
    rank: Annotated[int, Parameter("The rank of the coupling, which is the dimension of the search.", 0, 2000)] = 3,
    seed: Seed = 0,
) -> "Bilinear":
    """A bilinear program with random packing constraints and a coupling of low rank."""
    import numpy as np

    from distmech.planning.bilinear.model import Bilinear, BilinearSide

    random = np.random.default_rng(seed)
    x, y = (
        BilinearSide(
            random.integers(-9, 10, variables),
            at_most=(random.integers(1, 10, (constraints, variables)), random.integers(10, 20, constraints)),
        )
        for _ in range(2)
    )
    left, right = random.integers(-3, 4, (2, variables, rank)).astype(float)
    return Bilinear(x, y, coupling=left @ right.T)
