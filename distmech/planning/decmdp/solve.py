"""From a team of MDPs to its result, by the bilinear programs (5), (6) and (7) of Petrik and Zilberstein (2009)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.options import Options
from distmech.mdp.model import MDP
from distmech.planning.bilinear import search
from distmech.planning.bilinear.occupancies import Occupancies
from distmech.planning.bilinear.players import BilinearProgram, Player
from distmech.planning.bilinear.solve import METHODS as METHODS
from distmech.planning.bilinear.solve import check_method, check_size
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.decmdp.model import DecMDP, DecMDPOutcome, DecMDPResult, JointOutcome, Policy
from distmech.runtime import Control, Pool


def before(model: DecMDP, options: Options) -> DecMDP:
    """Refuse a method that is for games."""
    check_method(model.kind, options.method, search.METHODS)
    return model


def run_decmdp(
    pool: Pool, control: Control, model: DecMDP, options: Options, most_iterations: float = math.inf
) -> DecMDPResult:
    dispatcher = new_dispatcher(pool, control, options.time_limit)
    solution = search.solve_programs(dispatcher, team_programs(model), options, most_iterations=most_iterations)
    names = [name for sides in model._groups for side in sides for name in side]
    policies = {name: plan.answer for name, plan in zip(names, solution.plans, strict=True)}
    occupancies = {name: plan.point for name, plan in zip(names, solution.plans, strict=True)}
    agents = {
        name: DecMDPOutcome(value=float(mdp.flow.reward @ occupancies[name]), policy=named_policy(mdp, policies[name]))
        for name, mdp in model.agents.items()
    }
    joint = []
    for each, pairs in zip(model.joint_rewards, model._pairs, strict=True):
        visits = {name: float(occupancies[name][some].sum()) for name, some in pairs.items()}
        joint.append(JointOutcome(value=each.reward * math.prod(visits.values()) + 0.0, visits=visits))
    solution.fields["stats"] = dispatcher_stats(dispatcher)
    return DecMDPResult(**solution.fields, criterion=model.criterion, agents=agents, joint_rewards=tuple(joint))


def team_programs(model: DecMDP) -> list[BilinearProgram]:
    """A program for each connected part of the interaction graph, with its regions in the order of the part's sides."""
    group_of = {name: number for number, sides in enumerate(model._groups) for side in sides for name in side}
    entries: list[list[tuple[float, Mapping[str, Ints]]]] = [[] for _ in model._groups]
    for each, pairs in zip(model.joint_rewards, model._pairs, strict=True):
        if each.reward:
            entries[group_of[next(iter(pairs))]].append((each.reward, pairs))
    return [_team_program(model.agents, sides, own) for sides, own in zip(model._groups, entries, strict=True)]


def _team_program(
    agents: Mapping[str, MDP], sides: Sequence[Sequence[str]], entries: Sequence[tuple[float, Mapping[str, Ints]]]
) -> BilinearProgram:
    """Joint rewards with the same event on one side share a product."""
    firsts = [offsets([len(agents[name].flow.reward) for name in side]) for side in sides]
    place = {name: (at, firsts[at][number]) for at, side in enumerate(sides) for number, name in enumerate(side)}
    regions = [tuple(Occupancies(agents[name]) for name in side) for side in sides]
    events = [{place[name][0]: place[name][1] + some for name, some in pairs.items()} for _, pairs in entries]
    different = [dict.fromkeys(each[at].tobytes() for each in events if len(each) == 2) for at in (0, 1)]
    fewer = int(len(different[1]) <= len(different[0]))
    row_of = {key: row for row, key in enumerate(different[fewer], 1)}
    check_size(len(row_of), int(firsts[0][-1] + firsts[1][-1]))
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
    return BilinearProgram((one, other), payer=1 - fewer)


def named_policy(mdp: MDP, policy: Ints) -> Policy:
    """A pair for each state, by name."""
    actions = mdp.pair_action[policy].tolist()
    return {state: {mdp.actions[action]: 1.0} for state, action in zip(mdp.states, actions, strict=True)}
