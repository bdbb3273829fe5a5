"""The assembly line of Dolgov (2006, Figure 6.3).

A product goes out along the line and comes back, so each agent works on it twice. An agent's state says what it has
ready for its neighbours: a piece going `out`, one coming `back`, `both`, or nothing. At each step it either assembles
what they have ready for it, or does a local task and lets those pieces drop. Any agent can break down. The agent that
finishes a product is paid for it.
"""

import itertools
from typing import TYPE_CHECKING, Annotated

from distmech.domains.networks import Discount, Social, check_discount
from distmech.domains.settings import Parameter, checked

if TYPE_CHECKING:
    from distmech.planning.graphical.model import Graphical

_HOLDS = {"empty": (False, False), "out": (True, False), "back": (False, True), "both": (True, True)}
_STATE = {holds: state for state, holds in _HOLDS.items()}
_LARGEST = 1e12


@checked
def assembly(
    *,
    agents: Annotated[int, Parameter("Number of agents in the line.", 2, 1000)] = 4,
    price: Annotated[float, Parameter("What a finished product pays.", 0, _LARGEST)] = 30.0,
    local_reward: Annotated[float, Parameter("What the local task pays.", 0, _LARGEST)] = 1.0,
    breakdown: Annotated[float, Parameter("Chance that an agent breaks down at a step.", 0, 1)] = 0.02,
    repair: Annotated[float, Parameter("Chance that a broken agent is repaired at a step.", 0, 1)] = 0.1,
    one_way: Annotated[bool, Parameter("The last agent finishes the product, so the graph has no cycle.")] = False,
    discount: Discount = 0.95,
    social: Social = False,
) -> "Graphical":
    """An assembly line whose agents each choose between the product and a local task, and can break down."""
    check_discount(discount)

    from distmech.mdp.parts import Part
    from distmech.planning.graphical.model import Graphical

    names = [f"station{number + 1}" for number in range(agents)]
    working = list(_HOLDS)[: 2 if one_way else 4]
    works, stays_broken = round(1 - breakdown, 12), round(1 - repair, 12)
    paid = {names[-1]: ["out"]} if one_way else {names[0]: ["back", "both"]}
    parts = {}
    for number, name in enumerate(names):
        before = names[max(number - 1, 0) : number]
        after = [] if one_way else names[number + 1 : number + 2]
        rows: list[tuple[object, ...]] = []
        for state in working:
            for setting in itertools.product([*working, "broken"], repeat=len(before + after)):
                offered = [_HOLDS.get(each, _HOLDS["empty"]) for each in setting]
                out = offered[0][0] if before else True
                back = offered[-1][1] if after else _HOLDS[state][0] and not one_way
                condition = dict(zip(before + after, setting, strict=True))
                rows.append((state, "assemble", _STATE[out, back], works, 0, condition))
            rows.append((state, "assemble", "broken", breakdown, 0))
            rows += [
                (state, "local", "empty", works, local_reward),
                (state, "local", "broken", breakdown, local_reward),
            ]
        rows += [("broken", "wait", "empty", repair, 0), ("broken", "wait", "broken", stays_broken, 0)]
        parts[name] = Part(rows, start="empty", rewards=[(state, price) for state in paid.get(name, [])])
    return Graphical(parts, discount=discount, objective="social" if social else "own")
