"""The allocation MILP of any auction, with names, for another solver to read."""

from __future__ import annotations

from dataclasses import dataclass

from distmech.auction.agents.kinds import BidRequest
from distmech.auction.agents.program.bid import Label, ProgramBid
from distmech.auction.agents.program.building import block_of
from distmech.auction.agents.program.compact import require_linked, whole_program
from distmech.auction.instance import AuctionInstance
from distmech.auction.model import Agent, Auction
from distmech.auction.reserves import unused_name, with_seller
from distmech.core.errors import InputError, quoted
from distmech.mdp.model import MDP
from distmech.optimize.program import LinearProgram


@dataclass(frozen=True)
class NamedProgram:
    program: LinearProgram
    columns: list[str]
    rows: list[str]


def named_program(auction: Auction) -> NamedProgram:
    """Its optimum is the auction's. Columns are scaled, so a value is not simply a number of visits."""
    auction, remainder = with_seller(auction)
    agents = auction._open_agents("the MILP")
    if remainder:
        unsellable = MDP([("unsold", "keep", "done", 1.0, remainder)], start="unsold", terminal=["done"])
        agents[unused_name("seller", agents)] = Agent(unsellable)
    for name, agent in agents.items():
        if isinstance(agent, Agent) and (agent._by_moments or (agent.risk and agent.risk_method != "markov")):
            raise InputError(
                "is planned for by a search that no one MILP stands for; a risk with `risk_method: markov` has one",
                f"agent {quoted(name)}",
            )
    instance = AuctionInstance.of(agents, auction.rules, BidRequest(auction.resources, as_program=True), plain=False)
    bids, linking = {agent: bid.model for agent, bid in enumerate(instance.bids)}, instance.linking
    if not all(isinstance(bid, ProgramBid) for bid in bids.values()):
        name = next(name for name, bid in zip(agents, bids.values(), strict=True) if not isinstance(bid, ProgramBid))
        raise InputError("has no program that could be part of the MILP", f"agent {quoted(name)}")
    blocks = {agent: block_of(instance.names[agent], bid, linking) for agent, bid in bids.items()}
    columns, rows = list[Label](), list[Label]()
    require_linked(instance.names, bids, blocks, "the MILP")
    for name, bid, block in zip(agents, bids.values(), blocks.values(), strict=True):
        own_columns, own_rows = bid.labels()
        columns += [(name, *label) for label in own_columns + block.tail_labels]
        rows += [(name, *label) for label in own_rows + block.row_labels]
        if block.options is not None:
            columns += [(name, "chooses", *label) for label in own_columns[: len(block.options.group)]]
            rows += [(name, "chosen", *label) for label in own_columns]
            rows += [(name, "one of", group) for group in range(block.options.group[-1] + 1)]
    rows += [("supply", name) for name in auction.resources] + [("rule", n) for n in range(len(linking.shared))]
    program = whole_program(list(blocks.values()), linking.supply, complete=True)
    return NamedProgram(program, list(map(_joined, columns)), list(map(_joined, rows)))


def _joined(label: Label) -> str:
    return ".".join(part if isinstance(part, str) else f"{part:.15g}" for part in label)
