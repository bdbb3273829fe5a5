"""Models as bilinear programs: (1), (5), (6) and (7) of Petrik and Zilberstein (2009)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import TooLargeError
from distmech.mdp.model import MDP
from distmech.planning.bilinear.model import Bilinear
from distmech.planning.bilinear.occupancies import Occupancies
from distmech.planning.bilinear.players import Player, Program
from distmech.planning.bilinear.polyhedra import LinearRegion
from distmech.planning.decmdp.model import DecMDP, Policy

MOST_PRODUCTS = 2000
_MOST_CELLS = 50_000_000


def plain_program(model: Bilinear, regions: Sequence[LinearRegion] | None = None) -> Program:
    """Neither side may be empty."""
    return coupled(regions or side_regions(model), (model.x.rewards, model.y.rewards), model.coupling)


def coupled(regions: Sequence[LinearRegion], rewards: Sequence[Floats], coupling: Floats) -> Program:
    """A product for each coupled variable of the side that has fewer."""
    coupling = coupling * np.outer(*(region.reachable for region in regions))
    rows, columns = (np.flatnonzero(coupling.any(axis=axis)) for axis in (1, 0))
    _check_size(min(len(rows), len(columns)), sum(coupling.shape))
    payer = int(len(columns) > len(rows))
    picked, paid = (rows, coupling) if payer else (columns, coupling.T)
    factors = {payer: paid[picked], 1 - payer: picked[:, None] == np.arange(regions[1 - payer].size)}
    terms = [np.vstack([rewards[at], factors[at]]) * regions[at].units for at in (0, 1)]
    # The picked variable's unit goes to the payer, so that all rewards are by the same measure.
    units = regions[1 - payer].units[picked, None]
    terms[payer][1:] *= units
    terms[1 - payer][1:] /= units
    one, other = (Player((region,), own, abs(own)) for region, own in zip(regions, terms, strict=True))
    return Program((one, other), payer=payer)


def side_regions(model: Bilinear) -> list[LinearRegion]:
    return [LinearRegion(side._polyhedron) for side in (model.x, model.y)]


def team_programs(model: DecMDP) -> list[Program]:
    """A program for each connected part of the interaction graph, with its regions in the order of the part's sides."""
    group_of = {name: number for number, sides in enumerate(model._groups) for side in sides for name in side}
    entries: list[list[tuple[float, Mapping[str, Ints]]]] = [[] for _ in model._groups]
    for each, pairs in zip(model.joint_rewards, model._pairs, strict=True):
        if each.reward:
            entries[group_of[next(iter(pairs))]].append((each.reward, pairs))
    return [_team_program(model.agents, sides, own) for sides, own in zip(model._groups, entries, strict=True)]


def _team_program(
    agents: Mapping[str, MDP], sides: Sequence[Sequence[str]], entries: Sequence[tuple[float, Mapping[str, Ints]]]
) -> Program:
    """Joint rewards with the same event on one side share a product."""
    firsts = [offsets([len(agents[name].flow.reward) for name in side]) for side in sides]
    place = {name: (at, firsts[at][number]) for at, side in enumerate(sides) for number, name in enumerate(side)}
    regions = [tuple(Occupancies(agents[name]) for name in side) for side in sides]
    events = [{place[name][0]: place[name][1] + some for name, some in pairs.items()} for _, pairs in entries]
    different = [dict.fromkeys(each[at].tobytes() for each in events if len(each) == 2) for at in (0, 1)]
    fewer = int(len(different[1]) <= len(different[0]))
    row_of = {key: row for row, key in enumerate(different[fewer], 1)}
    _check_size(len(row_of), int(firsts[0][-1] + firsts[1][-1]))
    terms = [np.zeros((1 + len(row_of), first[-1])) for first in firsts]
    for name, (at, first) in place.items():
        terms[at][0, first : first + len(agents[name].flow.reward)] = agents[name].flow.reward
    sizes: list[Floats] = [abs(each) for each in terms]
    for (reward, _), each in zip(entries, events, strict=True):
        row, paid = (row_of[each[fewer].tobytes()], 1 - fewer) if len(each) == 2 else (0, next(iter(each)))
        if row:
            terms[fewer][row, each[fewer]] = sizes[fewer][row, each[fewer]] = 1
        terms[paid][row, each[paid]] += reward
        sizes[paid][row, each[paid]] += abs(reward)
    one, other = (Player(regions[at], terms[at], sizes[at], len(entries)) for at in (0, 1))
    return Program((one, other), payer=1 - fewer)


def _check_size(products: int, variables: int) -> None:
    if products > MOST_PRODUCTS or products * variables > _MOST_CELLS:
        raise TooLargeError(
            f"there are {products:,} products over {variables:,} variables, and the limits are {MOST_PRODUCTS:,} "
            f"products and {_MOST_CELLS:,} for the two multiplied; merge joint rewards that are alike"
        )


def named_policy(mdp: MDP, policy: Ints) -> Policy:
    """A pair for each state, by name."""
    actions = mdp.pair_action[policy].tolist()
    return {state: {mdp.actions[action]: 1.0} for state, action in zip(mdp.states, actions, strict=True)}
