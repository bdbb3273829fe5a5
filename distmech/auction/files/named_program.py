"""The allocation MILP of any auction, with names, for another solver to read."""

from __future__ import annotations

from dataclasses import dataclass

from distmech.auction.agents.listed.menus import MenuBid
from distmech.auction.agents.models import Agent
from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.agents.program.block import Label
from distmech.auction.agents.program.compact import require_linked, whole_program
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.model import Auction
from distmech.constrained.field import Field
from distmech.core.errors import InputError, quoted
from distmech.optimize.program import LinearProgram


@dataclass(frozen=True)
class NamedProgram:
    program: LinearProgram
    columns: list[str]
    rows: list[str]


def named_program(auction: Auction) -> NamedProgram:
    """Its optimum is the auction's. Columns are scaled, so a value is not simply a number of visits."""
    agents = auction._open_agents("the MILP")
    for name, agent in agents.items():
        if isinstance(agent, Agent) and (agent._by_moments or (agent.risk and agent.risk_method != "markov")):
            raise InputError(
                "is planned for by a search that no one MILP stands for; a risk with `risk_method: markov` has one",
                f"agent {quoted(name)}",
            )
    field = Field.of(auction.resources, agents, auction.rules)
    blocks, columns, rows = field.blocks(), list[Label](), list[Label]()
    require_linked(field, blocks, "the MILP")
    for name, bid, block in zip(field.names, field.bids.values(), blocks.values(), strict=True):
        own_columns, own_rows = _labels(bid)
        columns += [(name, *label) for label in own_columns + block.tail_labels]
        rows += [(name, *label) for label in own_rows + block.row_labels]
        if block.options is not None:
            columns += [(name, "chooses", *label) for label in own_columns[: len(block.options.group)]]
            rows += [(name, "chosen", *label) for label in own_columns]
            rows += [(name, "one of", group) for group in range(block.options.group[-1] + 1)]
    rows += [("supply", name) for name in auction.resources] + [("rule", n) for n in range(len(field.links.shared))]
    program = whole_program(list(blocks.values()), field.links.supply, complete=True)
    return NamedProgram(program, list(map(_joined, columns)), list(map(_joined, rows)))


def _labels(bid: ProgramBid) -> tuple[list[Label], list[Label]]:
    """For the bid's own columns and rows."""
    rows, columns = bid.program.matrix.shape
    if isinstance(bid, MenuBid):
        return [("none",) if plan.bid is None else ("bid", plan.bid) for plan in bid.plans], [("one bid",)]
    if not isinstance(bid, FlowBid):
        return [("column", at) for at in range(columns)], [("row", at) for at in range(rows)]
    mdp = bid.agent.mdp
    pairs = [(mdp.states[s], mdp.actions[a]) for s, a in zip(mdp.flow.pair_state, mdp.pair_action, strict=True)]
    flows: list[Label] = [(), *((flow,) for flow in range(2, columns // len(pairs) + 1))]
    balances: list[Label] = [("flow", state, *flow) for flow in flows for state in mdp.states]
    return [(*pair, *flow) for flow in flows for pair in pairs], balances + [
        ("order", at) for at in range(rows - len(balances))
    ]


def _joined(label: Label) -> str:
    return ".".join(part if isinstance(part, str) else f"{part:.15g}" for part in label)
