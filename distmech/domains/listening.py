"""Dec-POMDPs: the decentralised tiger problem (Nair, Tambe, Yokoo, Pynadath and Marsella 2003), and random ones."""

from typing import TYPE_CHECKING, Annotated

from distmech.domains.settings import Parameter, checked

if TYPE_CHECKING:
    from distmech.planning.decpomdp.model import DecPOMDP

_Horizon = Annotated[int, Parameter("Steps to plan for.", 1, 200)]


@checked
def dectiger(
    *,
    horizon: _Horizon = 3,
    accuracy: Annotated[
        float, Parameter("Chance of hearing the tiger on its true side, when both listen.", 0, 1)
    ] = 0.85,
) -> "DecPOMDP":
    """Two agents listen for a tiger behind one of two doors, and do best by opening the other door together."""
    import numpy as np

    from distmech.planning.decpomdp.model import DecPOMDP

    transitions = np.full((3, 3, 2, 2), 0.5)
    sensing = np.full((3, 3, 2, 2, 2), 0.25)
    hearing = np.array([[accuracy, 1 - accuracy], [1 - accuracy, accuracy]])
    transitions[0, 0], sensing[0, 0] = np.eye(2), (hearing[:, :, None] * hearing[:, None]).round(15)
    tiger_left = np.array([[-2, -101, 9], [-101, -50, -100], [9, -100, 20]])
    return DecPOMDP(
        states=["tiger left", "tiger right"],
        actions=dict.fromkeys(("first", "second"), ("listen", "open left", "open right")),
        observations=dict.fromkeys(("first", "second"), ("hears left", "hears right")),
        start=[0.5, 0.5],
        transitions=transitions,
        sensing=sensing,
        rewards=np.stack([tiger_left, tiger_left[[0, 2, 1]][:, [0, 2, 1]]], axis=2),
        horizon=horizon,
    )


@checked
def random_decpomdp(
    *,
    states: Annotated[int, Parameter("Number of states.", 1, 1000)] = 4,
    actions: Annotated[int, Parameter("Actions of each agent.", 1, 100)] = 2,
    observations: Annotated[int, Parameter("Observations of each agent.", 1, 100)] = 2,
    horizon: _Horizon = 3,
    discount: Annotated[float, Parameter("Discount factor.", 0, 1)] = 1.0,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "DecPOMDP":
    """A Dec-POMDP with random, uneven probabilities, and rewards from -10 to 10."""
    import numpy as np

    from distmech.planning.decpomdp.model import DecPOMDP, check_cells

    check_cells(states, (actions, actions), (observations, observations))
    random, rows = np.random.default_rng(seed), (actions, actions, states)
    return DecPOMDP(
        states=[f"s{number}" for number in range(states)],
        actions={agent: [f"a{number}" for number in range(actions)] for agent in ("first", "second")},
        observations={agent: [f"o{number}" for number in range(observations)] for agent in ("first", "second")},
        start=random.dirichlet(np.ones(states)),
        transitions=random.dirichlet(np.full(states, 0.3), rows),
        sensing=random.dirichlet(np.full(observations**2, 0.3), rows).reshape(*rows, observations, observations),
        rewards=random.uniform(-10, 10, rows).round(2),
        horizon=horizon,
        discount=discount,
    )
