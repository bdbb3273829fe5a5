"""What an agent does with its own model in a masked auction: mask it, and later plan for what it won.

What only constrained agents need is imported late, as every auction imports this.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from distmech.auction.agents.held.groups import form_groups
from distmech.auction.agents.held.nodes import exactly
from distmech.auction.agents.held.oracle import planned
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.agents.kinds import BidRequest, kind_of
from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.linking import LinkingConstraints, Requirements, actions_named
from distmech.auction.masking.held import MaskedAgent, mask
from distmech.auction.masking.programs import Pledge, mask_bid
from distmech.auction.model import Agent, AgentOutcome, AuctionResult, Bidder, OpenAgent, Resource
from distmech.auction.rules import Rule
from distmech.core.errors import DistmechError, InputError, quoted
from distmech.core.options import Options
from distmech.core.tolerances import NET_ZERO, PLAN_ROOM
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool, run

if TYPE_CHECKING:
    from distmech.auction.risk.menu import Menu

_LEAST_SECONDS = 0.01
"""Each agent gets this long to plan again, however late it is."""


@dataclass(frozen=True)
class Setting:
    """What every agent knows of the auction."""

    resources: Mapping[str, Resource]
    rules: Sequence[Rule]
    alone: bool
    seed: int
    seconds: float = math.inf
    """How long each agent may go on making plans for a menu."""
    minimize: bool = False

    def masked(self, name: str, agent: OpenAgent) -> MaskedAgent | ProgramBid | Bidder:
        """Listed bids have no model to hide."""
        kind_of(agent).require_maskable(agent)
        if isinstance(agent, Bidder):
            return agent
        if self._is_plain(name, agent):
            assert isinstance(agent, Agent)
            return mask(agent)
        named = actions_named(self.rules).get(name, ())
        if (menu := self._menu(name, agent)) is None:
            return mask_bid(kind_of(agent).bid(agent, BidRequest(self.resources, named, self.alone, self.seed)))
        end = time.perf_counter() + self.seconds

        def tick() -> None:
            if time.perf_counter() > end:
                raise Stopped

        return mask_bid(menu.bid(tick, repeatable=True))

    def plans(self, agents: Mapping[str, OpenAgent], won: Mapping[str, AgentOutcome]) -> dict[str, AgentOutcome]:
        """Each agent's best policy for what it won, from its own model."""
        plain = {
            name: agent for name, agent in agents.items() if isinstance(agent, Agent) and self._is_plain(name, agent)
        }
        found = self._plain_plans(plain, won) if plain else {}
        others, end = [name for name in agents if name not in plain], time.perf_counter() + self.seconds
        for done, name in enumerate(others):
            share = max((end - time.perf_counter()) / (len(others) - done), _LEAST_SECONDS)
            found[name] = self._plan(name, agents[name], won[name], share)
        return found

    def _is_plain(self, name: str, agent: OpenAgent) -> bool:
        return isinstance(agent, Agent) and agent._is_plain and name not in actions_named(self.rules)

    def _menu(self, name: str, agent: OpenAgent) -> Menu | None:
        """The auctioneer cannot run a masked policy, so an agent that adjusts its risk does so before it bids."""
        if not isinstance(agent, Agent) or not (agent._by_moments or (agent.risk and agent.risk_method == "iterative")):
            return None
        if agent.streams or name in actions_named(self.rules):
            raise InputError(
                "when masked, an agent adjusts its risk on its own, and that search cannot follow streams or rules; "
                "set `risk_method: markov`"
            )
        from distmech.auction.risk.menu import Menu

        return Menu(agent, self.resources, self.alone, self.seed)

    def _plain_plans(self, agents: Mapping[str, Agent], won: Mapping[str, AgentOutcome]) -> dict[str, AgentOutcome]:
        names, listed = list(agents), list(agents.values())
        linking = LinkingConstraints.of(self.resources, [Requirements(agent._need_sets.values()) for agent in listed])
        found = dict[str, AgentOutcome]()
        for group, bids in form_groups(dict(enumerate(listed)), linking):
            every, members = np.arange(len(group)), list(group)
            assert isinstance(bids, TabularBids)
            cells = exactly(bids, every, linking.table([won[names[member]].bundle for member in members]))
            policies = bids.solve(every, cells.allowed(bids), bids.free_policies(every))[0].policy
            outcomes = planned(bids, [listed[member] for member in members], linking, policies)
            found |= {names[member]: outcome for member, outcome in zip(members, outcomes, strict=True)}
        return found

    def _plan(self, name: str, agent: OpenAgent, won: AgentOutcome, seconds: float) -> AgentOutcome:
        """An auction of its own, whose supply is its bundle and whose rules are what its winning plan kept to."""
        if isinstance(agent, Bidder):
            return won
        if (menu := self._menu(name, agent)) is not None:
            assert won.bid is not None
            return menu.plan(won.bid)
        assert isinstance(won.policy, Pledge)
        rules = []
        for who, action, times in {each for rule in self.rules for some, _ in rule._counts() for each in some}:
            if who == name and not times and not won.policy.counts[action]:
                rules.append(Rule(any_of=[("not", name, action)]))
            elif who == name and times and won.policy.counts[action] * (1 + 2 * PLAN_ROOM) >= times:
                rules.append(Rule(any_of=[(name, action)], times=times))
        limit = None if seconds == math.inf else seconds
        options = Options(method="decomposed", payments=False, gap=0, seed=self.seed, time_limit=limit)
        # The amounts won carry the mask's rounding. A mixture hardly feels that, but a deterministic plan fits or not.
        is_nonconvex = isinstance(agent, Agent) and (agent.deterministic or bool(agent.streams))
        for room in (PLAN_ROOM,) if is_nonconvex else (NET_ZERO, PLAN_ROOM):
            resources = {
                each: replace(sold, supply=won.bundle.get(each, 0) * (1 + room * sold.consumable), lots=())
                for each, sold in self.resources.items()
            }
            result: AuctionResult = run(_alone, resources, {name: agent}, sorted(rules, key=repr), options)
            if result.agents:
                return result.agents[name]
        cause = result.reason or "the mask's rounding hid some of what it needs"
        raise DistmechError(f"agent {quoted(name)} found no policy for the bundle that it won: {cause}")


def _alone(
    pool: Pool,
    control: Control,
    resources: Mapping[str, Resource],
    agents: Mapping[str, OpenAgent],
    rules: Sequence[Rule],
    options: Options,
) -> AuctionResult:
    return Auctioneer(pool, control, resources, agents, rules, options).run()
