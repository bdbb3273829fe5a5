"""Asking every agent for its best plan at some prices. The allocation and the payment problems share the answers."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from functools import partial

import numpy as np

from distmech.auction.delegation import Delegate, Task
from distmech.auction.terms import leaders
from distmech.bidders.programs.block import Block
from distmech.constrained.catalogue import Catalogue, Choice, Made
from distmech.constrained.convex import Consumers, Consumption, Quote, Response, check_response, respond
from distmech.constrained.exploring import NO_FLOOR, Blocks, Enquiry, Findings, Verified, check_findings, explore
from distmech.constrained.field import Field
from distmech.constrained.tree import Record, Tree
from distmech.model.arrays import Bools, Floats, Ints, spans

_MOST_ENTRIES = 400_000
"""Agents with large blocks solve fewer cells at a time, so that a round stays short."""
_OPENING_LIMIT = 32


class Market(Catalogue):
    """With `recording`, the trees keep what a certificate needs."""

    def __init__(self, field: Field, blocks: Mapping[int, Block], delegate: Delegate, recording: bool = False) -> None:
        super().__init__(len(field.names), len(field.links.supply), blocks)
        self.field, self.delegate, self.monitor, self.work = field, delegate, delegate.monitor, 0
        self.recording = recording
        self.trees = {agent: Tree(block, Record() if recording else None) for agent, block in blocks.items()}
        self._sent, self._consumers = Blocks(blocks), np.array(list(field.consumers), np.intp)
        self._warm = np.zeros((2, 0), np.intp) if field.stacked is None else np.tile(field.stacked.free, (2, 1))
        self.contested = self._contested()
        with self.monitor.unstoppable():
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
        self.delegate.release(self._sent)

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
        return np.asarray(demand > supply * (1 + 1e-12)) | (np.arange(len(supply)) >= len(self.field.links.resources))

    def _open(self) -> None:
        bare, none = self._sent.narrowed(), np.zeros(len(self.field.links.supply))
        trees, before = {agent: Tree(block) for agent, block in bare.by_agent.items()}, -1
        while self.work > before:
            floor, before = np.where(self.best(none, self.allowed({}, None)) > NO_FLOOR, np.inf, NO_FLOOR), self.work
            self._search(bare, trees, none, floor, np.inf, {}, _OPENING_LIMIT, floor.copy())
        self.delegate.release(bare)
        if (stacked := self.field.stacked) is not None:
            self._quote(narrow := stacked.narrowed(), none, np.full(self.agents, NO_FLOOR), np.zeros(self.agents))
            self.delegate.release(narrow)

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
        if not enquiries:
            return

        def check(some: list[Enquiry], findings: Findings, strict: bool) -> list[Verified]:
            self.monitor.tick()
            verified = check_findings(blocks, some, findings, strict)
            self.monitor.credit(np.repeat([each.agent for each in some], findings.counts))
            return verified

        agents = np.array([each.agent for each in enquiries])
        sizes = np.array([len(trees[each.agent].block.program.lower) * each.limit for each in enquiries])
        tasks = [
            Task(
                explore,
                blocks,
                enquiries[part],
                partial(check, enquiries[part]),
                sizes[part].sum(),
                int(agents[part.start]),
            )
            for part in self.delegate.portions(sizes, explore, agents)
        ]
        replies = (found for reply in self.delegate.run(tasks) for found in reply)
        for enquiry, (rows, stamp), found in zip(enquiries, asked, replies, strict=True):
            tree = trees[enquiry.agent]
            tree.enter(rows, found, stamp)
            self.add(enquiry.agent, found.reading)
            self.work += len(found.paths)
            ceiling[enquiry.agent] = tree.ceilings(enquiry.cost, enquiry.made).max(initial=-np.inf)

    def _quote(self, stacked: Consumers, prices: Floats, floor: Floats, ceiling: Floats) -> None:
        flow, members = stacked.flow, np.flatnonzero(floor[self._consumers] < np.inf)
        if not len(members):
            return

        def check(quote: Quote, response: Response, strict: bool) -> tuple[Consumption, Ints]:
            found = check_response(stacked, quote, response, strict)
            self.monitor.credit(self._consumers[quote.agents])
            return found, response.warm

        sizes, tasks, asked = np.diff(flow.first_pair[flow.first_state])[members], [], []
        for part in self.delegate.portions(sizes, respond, self._consumers[members]):
            some = members[part]
            states = spans(flow.first_state[some], np.diff(flow.first_state)[some])
            quote, owner = Quote(some, prices, self._warm[:, states]), int(self._consumers[some[0]])
            tasks.append(Task(respond, stacked, quote, partial(check, quote), sizes[part].sum(), owner))
            asked.append((self._consumers[some], states))
        for (agents, states), (found, warm) in zip(asked, self.delegate.run(tasks), strict=True):
            self._warm[:, states], ceiling[agents] = warm, found.bound
            better = np.flatnonzero(found.value - found.draw @ prices > floor[agents])
            ends = zip(found.first[better].tolist(), found.first[better + 1].tolist(), strict=True)
            plans = [(found.pairs[start:stop], found.visits[start:stop]) for start, stop in ends]
            self.add_plans(agents[better], found.draw[better], found.value[better], plans)
            self.work += len(better)
