"""Asking every agent for its best plan at some prices. The allocation and the payment problems share the answers."""

from __future__ import annotations

import contextlib
import math
import zlib
from collections.abc import Mapping
from functools import partial

import numpy as np

from distmech.auction.agents.program.bid import ProgramBid, Realised
from distmech.auction.agents.program.block import Block
from distmech.auction.agents.program.planner import Planner
from distmech.auction.agents.program.pricer import (
    NO_FLOOR,
    Blocks,
    Enquiry,
    Findings,
    Verified,
    check_findings,
    explore,
    explore_by_policies,
)
from distmech.auction.agents.program.tree import Record, Tree
from distmech.auction.agents.tabular.consumers import Consumers, Consumption, Quote, Response, check_response, respond
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.terms import leaders
from distmech.constrained.catalogue import Catalogue, Choice, Made, Stalled
from distmech.constrained.field import Field
from distmech.core.arrays import Bools, Floats, Ints, spans
from distmech.core.tolerances import PLAN_TIE, SUPPLY_ROOM
from distmech.optimize.search import Stopped
from distmech.runtime.dispatcher import Dispatcher, Task

_MOST_ENTRIES = 400_000
"""Agents with large blocks solve fewer cells at a time, so that a round stays short."""
_OPENING_LIMIT = 32
_MOST_CAREFUL_CELLS = 5000
"""Without a time limit, a careful search gives up after this many, which take a minute or so."""
_SLOW_STEPS = 1e7
"""A linear program's bound is charged its rounding once for each step, which beyond this many nears the gap."""


def _is_slow(bid: ProgramBid) -> bool:
    return _SLOW_STEPS < bid.steps < math.inf


class Market(Catalogue):
    """With `recording`, the trees keep what a certificate needs. If it is `careful`, the auctioneer plans for the
    tabular agents itself, by policy iteration."""

    def __init__(
        self,
        field: Field,
        blocks: Mapping[int, Block],
        dispatcher: Dispatcher,
        recording: bool = False,
        careful: bool = False,
    ) -> None:
        super().__init__(len(field.names), len(field.links.supply), blocks)
        self.field, self.dispatcher, self.monitor, self.work = field, dispatcher, dispatcher.monitor, 0
        self.recording, self.careful = recording, careful
        self.implied_upper_proved = all(bid.implied_upper_proved for bid in field.bids.values())
        """Whether a dual solution of the agents' programs is a proof by itself."""
        self.realised: dict[tuple[int, bytes], tuple[Realised, Floats] | None] = {}
        """What each agent's mixtures were found to do, with the tails that they need."""
        self.potential = np.full(self.agents, np.inf)
        """For each agent, a bound on what it could earn with all that is on sale."""
        self._planners = {
            agent: Planner(bid, blocks[agent], self.monitor.tick)
            for agent, bid in field.bids.items()
            if isinstance(bid, FlowBid) and (careful or _is_slow(bid) or not bid.implied_upper_proved)
        }
        # Where a planner must prove the bounds anyway, the linear program may only add time.
        watched = recording or bool(dispatcher.roster.behaviours)
        self._planned = {
            agent
            for agent, planner in self._planners.items()
            if careful or (not watched and (planner.unlimited or _is_slow(field.bids[agent])))
        }
        self.trees = {agent: Tree(block, Record() if recording else None) for agent, block in blocks.items()}
        self._sent, self._consumers = Blocks(blocks), np.array(list(field.consumers), np.intp)
        self._warm = np.zeros((2, 0), np.intp) if field.stacked is None else np.tile(field.stacked.free, (2, 1))
        self.contested = self._contested()
        self._open()
        offers = self.offers
        rows = leaders(offers.agent, offers.value, 1)
        self.bare = Choice(rows, np.ones(len(rows)))
        """A plan without resources for each agent whose own rules allow one."""

    @property
    def sizes(self) -> list[int]:
        """How many columns each agent's plans have."""
        blocks, consumers = self.blocks, self.field.consumers
        return [blocks[a].columns if a in blocks else len(consumers[a].mdp.pair_action) for a in range(self.agents)]

    def release(self) -> None:
        self.dispatcher.release(self._sent)

    def best(self, prices: Floats, allowed: Bools) -> Floats:
        """For each agent, the most surplus that an allowed offer leaves."""
        offers, best = self.offers, np.full(self.agents, NO_FLOOR)
        np.maximum.at(best, offers.agent[allowed], (offers.value - offers.bundle @ prices)[allowed])
        return best

    def explore(self, prices: Floats, floor: Floats, margin: float, made: Made, limit: int) -> Floats:
        """One round of looking for plans that leave more than `floor`. Gives the most that each agent's could leave."""
        ceiling = np.full(self.agents, -np.inf)
        self._search(self._sent, self.trees, prices, floor, margin, made, limit, ceiling)
        if self.field.stacked is not None:
            self._quote(self.field.stacked, prices, floor, ceiling)
        if not (made or prices.any()):
            np.minimum(self.potential, ceiling, out=self.potential, where=floor < np.inf)
        return ceiling

    def _contested(self) -> Bools:
        """False where the agents' own limits keep them within the supply. Such a link needs no price."""
        supply = self.field.links.supply
        demand = np.zeros(len(supply))
        for block in self.blocks.values():
            amounts = block.draws[: block.amounts].sum(axis=0)
            demand += block.draws[block.amounts :].sum(axis=0) + amounts * (supply + (block.options is None))
        if self.field.stacked is not None:
            demand[self.field.stacked.use.indices] = np.inf
        return np.asarray(demand > supply * SUPPLY_ROOM) | (np.arange(len(supply)) >= len(self.field.links.resources))

    def _open(self) -> None:
        """Find plans without resources. Once stopped, it takes any such plan that is at hand for the best."""
        bare, none = self._sent.narrowed(), np.zeros(len(self.field.links.supply))
        with contextlib.suppress(Stopped, Stalled):
            self._find_plans(bare, list(self.blocks))
        with self.monitor.unstoppable():
            lacking = [agent for agent in self.blocks if agent not in self.offers.agent]
            plain = [agent for agent in lacking if not self._offer_spare(agent, bare.by_agent[agent])]
            if self.monitor.stop:
                self._find_plans(bare, [agent for agent in plain if not isinstance(self.field.bids[agent], FlowBid)])
            if (stacked := self.field.stacked) is not None:
                self._quote(narrow := stacked.narrowed(), none, np.full(self.agents, NO_FLOOR), np.zeros(self.agents))
                self.dispatcher.release(narrow)
        self.dispatcher.release(bare)

    def _find_plans(self, blocks: Blocks, agents: list[int]) -> None:
        trees, before = {agent: Tree(blocks.by_agent[agent]) for agent in agents}, -1
        none = np.zeros(len(self.field.links.supply))
        while self.work > before:
            floor, before = np.where(self.best(none, self.allowed({}, None)) > NO_FLOOR, np.inf, NO_FLOOR), self.work
            self._search(blocks, trees, none, floor, np.inf, {}, _OPENING_LIMIT, floor.copy())

    def _offer_spare(self, agent: int, block: Block) -> bool:
        if (plan := self.field.bids[agent].spare_plan()) is None:
            return False
        lower, upper = block.box(())
        if plan[upper[: block.columns] == 0].any():
            return False
        return bool(
            self.add(agent, block.read(np.append(plan, lower[block.columns :])[None], lower[None], upper[None]))
        )

    def _search(
        self,
        blocks: Blocks,
        trees: Mapping[int, Tree],
        prices: Floats,
        floor: Floats,
        margin: float,
        made: Made,
        limit: int,
        ceiling: Floats,
    ) -> None:
        enquiries, asked, seconds = [], [], self.monitor.seconds_left
        for agent, tree in trees.items():
            if floor[agent] == np.inf:
                continue
            cost, own = tree.block.draws @ prices, made.get(agent, ())
            ceilings = tree.ceilings(cost, own)
            ceiling[agent] = ceilings.max(initial=-np.inf)
            if ceiling[agent] > floor[agent]:
                most = min(limit, max(_MOST_ENTRIES // len(tree.block.program.lower), 1))
                stamp = 1 + zlib.crc32(cost.tobytes() + repr(own).encode())
                rows, cells = tree.promising(ceilings, floor[agent], stamp, most)
                if cells:
                    asked.append((rows, stamp))
                    enquiries.append(
                        Enquiry(
                            agent, cells, ceilings[rows], cost, own, floor[agent], margin, most, tree.basis, seconds
                        )
                    )
        sent = [each for each in enquiries if each.agent not in self._planned]
        replies = iter(self._delegated(blocks, sent) if sent else ())
        for enquiry, (rows, stamp) in zip(enquiries, asked, strict=True):
            tree = trees[enquiry.agent]
            found = self._planned_for(tree.block, enquiry) if enquiry.agent in self._planned else next(replies)
            tree.enter(rows, found, stamp)
            self.add(enquiry.agent, found.reading)
            self.work += len(found.paths)
            ceiling[enquiry.agent] = tree.ceilings(enquiry.cost, enquiry.made).max(initial=-np.inf)

    def _planned_for(self, block: Block, enquiry: Enquiry) -> Verified:
        if self.careful and self.work > _MOST_CAREFUL_CELLS and self.monitor.seconds_left == math.inf:
            raise Stalled
        found = explore_by_policies(block, enquiry, self._planners[enquiry.agent])
        self.monitor.credit(np.full(len(found.paths), enquiry.agent))
        return found

    def _delegated(self, blocks: Blocks, enquiries: list[Enquiry]) -> list[Verified]:
        def check(some: list[Enquiry], findings: Findings, strict: bool) -> list[Verified]:
            self.monitor.tick()
            verified = check_findings(blocks, some, findings, self._planners, strict)
            self.monitor.credit(np.repeat([each.agent for each in some], findings.counts))
            return verified

        agents = np.array([each.agent for each in enquiries])
        sizes = np.array([len(blocks.by_agent[each.agent].program.lower) * each.limit for each in enquiries])
        tasks = [
            Task(
                explore,
                blocks,
                enquiries[part],
                partial(check, enquiries[part]),
                sizes[part].sum(),
                int(agents[part.start]),
            )
            for part in self.dispatcher.portions(sizes, explore, agents)
        ]
        return [found for reply in self.dispatcher.run(tasks) for found in reply]

    def _quote(self, stacked: Consumers, prices: Floats, floor: Floats, ceiling: Floats) -> None:
        flow, members = stacked.flow, np.flatnonzero(floor[self._consumers] < np.inf)
        if not len(members):
            return

        def check(quote: Quote, response: Response, strict: bool) -> tuple[Consumption, Ints]:
            found = check_response(stacked, quote, response, strict)
            self.monitor.credit(self._consumers[quote.agents])
            return found, response.warm

        sizes, tasks, asked = np.diff(flow.first_pair[flow.first_state])[members], [], []
        for part in self.dispatcher.portions(sizes, respond, self._consumers[members]):
            some = members[part]
            states = spans(flow.first_state[some], np.diff(flow.first_state)[some])
            quote, owner = Quote(some, prices, self._warm[:, states]), int(self._consumers[some[0]])
            tasks.append(Task(respond, stacked, quote, partial(check, quote), sizes[part].sum(), owner))
            asked.append((self._consumers[some], states))
        for (agents, states), (found, warm) in zip(asked, self.dispatcher.run(tasks), strict=True):
            self._warm[:, states], ceiling[agents] = warm, found.bound
            better = np.flatnonzero(found.value - found.draw @ prices - PLAN_TIE * found.magnitude > floor[agents])
            ends = zip(found.first[better].tolist(), found.first[better + 1].tolist(), strict=True)
            plans = [(found.pairs[start:stop], found.visits[start:stop]) for start, stop in ends]
            self.add_plans(agents[better], found.draw[better], found.value[better], plans)
            self.work += len(better)
