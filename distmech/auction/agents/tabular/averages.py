"""A stationary policy with given long-run frequencies (Dolgov 2006, section 4.5).

The program may share its time between classes of states that never meet. A policy that looks only at its state can
then sometimes do the same by idling inside one class, or by crossing between them very rarely, and sometimes not.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import PolicyValue, can_be_followed, weights_of
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import quoted
from distmech.core.tolerances import CROSSINGS, FREQUENCY_MATCH, PLAN_ROOM, PLAN_ROUNDING, RARE_CHOICE, TINY
from distmech.mdp.average_reward import LongRun
from distmech.mdp.elimination import factorised
from distmech.mdp.flow import Flow, mixed
from distmech.mdp.loops import end_components
from distmech.mdp.viability import reached_states


def average_policy(agent: Agent, flows: Floats, named: Collection[str]) -> tuple[Floats, PolicyValue] | None:
    """The first policy that does what the frequencies do, or else the best of those that use no more, if any does."""
    mdp = agent.mdp
    _, reward, uses = agent._ledgers()[0]
    # A row for each figure that the policy must match: the reward, each use, and each named action's count.
    tallies = np.array([reward, *uses.values(), *(mdp.pair_action == mdp.actions.index(name) for name in named)], float)
    wanted, used = tallies @ flows[0], slice(1, 1 + len(uses))
    best: tuple[Floats, PolicyValue] | None = None
    for weights in _candidates(agent, flows, tallies, named):
        if not can_be_followed(agent, weights):
            continue
        visits, share = long_run_flows(mdp.flow, weights)
        got, size = tallies @ visits[0], abs(tallies) @ visits[0]
        earnings = PolicyValue(visits, float(got[0]), (share + PLAN_ROUNDING) * float(size[0]), float(size[0]))
        if (got > np.maximum(wanted, 0) + PLAN_ROOM / 2 * size)[used].any():
            continue
        if (abs(got - wanted) <= FREQUENCY_MATCH * size).all():
            return weights, earnings
        if best is None or earnings.value > best[1].value:
            best = weights, earnings
    return best


def review_average(
    names: Sequence[str], planned: Floats, earned: Floats, magnitude: Floats, outcomes: Sequence[AgentOutcome]
) -> tuple[str | None, list[str]]:
    """Why these agents' policies fall short of their plans, if they do, and notes for the user."""
    obstacle, notes = None, []
    for at, (name, outcome) in enumerate(zip(names, outcomes, strict=True)):
        who = f"Agent {quoted(name)}"
        if planned[at] - earned[at] > 2 * FREQUENCY_MATCH * magnitude[at]:
            obstacle = "no policy that looks only at its state was found to earn the best long-run average"
            notes.append(
                f"{who} earns {earned[at]:.8g}, less than the {planned[at]:.8g} of the plan that was allocated. "
                "Under the average reward, a policy that looks only at its state may be unable to follow such a plan."
            )
        choices = outcome.policy.values() if isinstance(outcome.policy, Mapping) else ()
        if min((chance for choice in choices for chance in choice.values()), default=1) < RARE_CHOICE:
            notes.append(
                f"{who} reaches its average only over hundreds of millions of steps, as its policy crosses very "
                "rarely between groups of states."
            )
    return obstacle, notes


def long_run_flows(flow: Flow, weights: Floats) -> tuple[Floats, float]:
    """By pair: a policy's long-run frequencies, and its visits to the states that it leaves for good. Then a limit on
    the frequencies' relative error. Between them they are above zero wherever the policy can go."""
    reached = reached_states(flow, weights > 0)
    moves = mixed(flow, weights * reached[flow.pair_state]).moves
    chain, visits = LongRun(moves), np.zeros((2, len(reached)))
    visits[0] = chain.frequencies(flow.start)
    if len(passing := np.flatnonzero(~chain.recurrent)):
        leaving = moves[passing]
        visits[1, passing] = factorised(leaving[:, passing], leaving @ chain.recurrent).visits(flow.start[passing])
    taken = np.array([chain.recurrent, ~chain.recurrent])[:, flow.pair_state] & reached[flow.pair_state] & (weights > 0)
    by_pair = np.where(taken, np.maximum(visits[:, flow.pair_state] * weights, TINY), 0.0)
    return by_pair, 2 * float(chain.errors(len(reached))[0])


def frequencies(flow: Flow, weights: Floats) -> Floats:
    """How often a policy takes each pair in the long run, from the start."""
    return LongRun(mixed(flow, weights).moves).frequencies(flow.start)[flow.pair_state] * weights


def _candidates(agent: Agent, flows: Floats, tallies: Floats, named: Collection[str]) -> Iterator[Floats]:
    mdp, flow = agent.mdp, agent.mdp.flow
    steady, leading = flows

    def policy(visits: Floats, before: Floats) -> Floats:
        recurrent = np.add.reduceat(visits, flow.first_pair[:-1]) > 0
        return weights_of(agent, np.where(recurrent[flow.pair_state], visits, before))

    yield policy(steady, leading)
    yield policy(_idling_inside(flow, steady, tallies), leading)
    names, of_pair, needs = agent._activities
    unruled = np.array([name not in named for name in mdp.actions])[mdp.pair_action]
    unruled &= np.array([not any(needs.get(name, {}).values()) for name in names])[of_pair]
    allowed: Bools = unruled | np.isin(of_pair, of_pair[flows.any(axis=0)])
    if not agent.deterministic:
        spread = replace(flow, start=np.add.reduceat(steady, flow.first_pair[:-1]))
        roaming = frequencies(spread, weights_of(agent, end_components(flow, allowed)[0].astype(float)))
        for crossing in CROSSINGS:
            yield policy(steady + crossing * roaming, leading)
    yield weights_of(agent, 0 * steady)


def _idling_inside(flow: Flow, steady: Floats, tallies: Floats) -> Floats:
    """Move the time spent standing still to a like pair in a state that the plan passes through anyway."""
    still = (np.diff(flow.moves.indptr) == 1) & (flow.moves.indices[flow.moves.indptr[:-1]] == flow.pair_state)
    passed, moved = np.add.reduceat(steady * ~still, flow.first_pair[:-1]), steady.copy()
    for pair in np.flatnonzero(still & (steady > 0)).tolist():
        hosts = passed[flow.pair_state] * (still & (tallies == tallies[:, [pair]]).all(axis=0))
        if hosts.any():
            moved[pair] -= steady[pair]
            moved[hosts.argmax()] += steady[pair]
    return moved
