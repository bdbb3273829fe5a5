"""An agent's search for its best plan at given prices, and the auctioneer's check of it.

An agent's plans are divided into pricing nodes by decisions on its block's quantities. The agent solves a node's
relaxation, and splits the node if that is fractional. The dual solution bounds the node at any prices, not only these.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.program.block import Block, Decoded
from distmech.auction.agents.program.planner import Planner
from distmech.auction.decisions import Path
from distmech.core.arrays import Bools, Floats, Ints, offsets
from distmech.optimize.certificate import (
    Condition,
    are_feasible,
    check_optimal,
    dual_planes,
    proves_infeasible,
    require,
    require_array,
)
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import BranchDecision
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.search import Search, Stopped
from distmech.runtime.fault_injection import Change, Solve

Answer = PrimalDual | Infeasible | None
NO_THRESHOLD = -1e300
"""Any plan is of interest. Unlike minus infinity, it can be added to."""


@dataclass(frozen=True)
class ProgramRequest:
    """Search these nodes, the best first, for a plan that keeps to the `decisions` and leaves more than `threshold`
    after the `cost` of its tail. Each one found raises the threshold to `margin` above it. Solve at most `limit`."""

    agent: int
    nodes: Sequence[Path]
    bounds: Floats
    cost: Floats
    decisions: Path
    threshold: float
    margin: float
    limit: int
    seconds: float
    free_only: bool = False
    """Search only the plans that take no resources."""
    decide: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    """Binaries to split on even where they are whole, so that each node says exactly what its plans hold."""

    def objective(self, block: Block) -> Floats:
        return block.program.objective - np.append(np.zeros(block.columns), self.cost)

    def program(self, block: Block) -> LinearProgram:
        return block.program.earning(self.objective(block))


@dataclass(frozen=True)
class ProgramRequests:
    """The requests as they are sent, without their nodes.

    A node goes by its handle if the actor has it, and a basis is sent only if the actor does not have the last one.
    """

    requests: list[ProgramRequest]
    nodes: list[list[Path | int]]
    bases: list[bytes | None]

    def skipping(self, solve: Solve, hosted: HostedBlocks) -> Any:
        hosted = HostedBlocks(
            {agent: block.bare() for agent, block in hosted.blocks.items()}, hosted.paths, hosted.bases
        )
        return solve(hosted, self)


@dataclass(frozen=True)
class ProgramReply:
    """The solved nodes of all the requests, end to end, and how many each has.

    `origin` numbers a node among those asked about, followed by the "no" and "yes" of each `split` that is not -1. A
    node's handle is that number plus its request's entry in `first_handles`.
    """

    claims: list[Answer]
    counts: Ints
    origin: Ints
    split: Ints
    bases: list[bytes]
    first_handles: Ints

    def tampered(self, change: Change) -> object:
        return replace(self, claims=list(map(change, self.claims)))


@dataclass
class HostedBlocks:
    """The agent actor's side: its agents' blocks, their pricing nodes, and the basis of each one's last solve."""

    blocks: dict[int, Block] = field(default_factory=dict)
    paths: dict[int, list[Path]] = field(default_factory=dict)
    bases: dict[tuple[int, bool], bytes] = field(default_factory=dict)

    def admit(self, agents: Ints, models: list[Block]) -> None:
        self.blocks.update(zip(agents.tolist(), models, strict=True))

    def dismiss(self, agents: Ints) -> None:
        for agent in agents.tolist():
            del self.blocks[agent]
            self.paths.pop(agent, None)


@dataclass(frozen=True)
class CheckedProgramNodes:
    """What the reply to one request proves. At a tail's cost, a solved node is bounded by `constant` plus the most that
    its tail can make of `gain` less that cost. `bounded` is False where the solver failed."""

    paths: list[Path]
    origin: Ints
    parents: Ints
    split: Ints
    claims: list[Answer]
    lower: Floats
    upper: Floats
    bounded: Bools
    constant: Floats
    gain: Floats
    decoded: Decoded
    basis: bytes = b""
    handles: Mapping[Path, int] = field(default_factory=dict)


@dataclass
class _OpenNode:
    number: int
    bound: float
    path: Path
    box: tuple[Floats, Floats] | None = None


def search_blocks(hosted: HostedBlocks, sent: ProgramRequests) -> ProgramReply:
    """The agents' side."""
    began, steps = time.perf_counter(), list[tuple[int, int, Answer]]()
    counts, bases, first_handles = [], [], []
    for request, nodes, basis in zip(sent.requests, sent.nodes, sent.bases, strict=True):
        known, key, done = hosted.paths.setdefault(request.agent, []), (request.agent, request.free_only), len(steps)
        request = replace(request, nodes=[known[node] if isinstance(node, int) else node for node in nodes])
        block = hosted.blocks[request.agent].bare() if request.free_only else hosted.blocks[request.agent]
        start = hosted.bases[key] if basis is None else basis
        hosted.bases[key] = _search_by_simplex(block, request, start, steps, began + request.seconds)
        counts.append(len(steps) - done)
        bases.append(hosted.bases[key])
        first_handles.append(len(known))
        known += _numbered(request.nodes, [step[:2] for step in steps[done:]])
    origin, split = (np.array([step[at] for step in steps], np.intp) for at in (0, 1))
    claims = [step[2] for step in steps]
    return ProgramReply(claims, np.array(counts, np.intp), origin, split, bases, np.array(first_handles, np.intp))


def _numbered(asked: Sequence[Path], steps: Sequence[tuple[int, int]]) -> list[Path]:
    """The nodes that were asked about, and then the children of each one that was split."""
    paths = list(asked)
    for number, quantity in steps:
        if quantity >= 0:
            paths += [(*paths[number], BranchDecision(quantity, 0, yes)) for yes in (False, True)]
    return paths


def search_by_policies(block: Block, request: ProgramRequest, planner: Planner) -> CheckedProgramNodes:
    """The auctioneer's own search of a tabular agent's plans, by policy iteration. May raise Stopped."""
    steps = list[tuple[int, int, Answer]]()
    _search(block, request, steps, lambda lower, upper: planner.solve(lower, upper, request.cost))
    origin, split = (np.array([step[at] for step in steps], np.intp) for at in (0, 1))
    return _checked(block, request, origin, split, [step[2] for step in steps], planner, own=True)


def _search_by_simplex(
    block: Block, request: ProgramRequest, basis: bytes, steps: list[tuple[int, int, Answer]], end: float
) -> bytes:
    """Gives the last basis."""
    program = request.program(block)
    simplex, last = Simplex(program, precise=True), (program.lower, program.upper)
    simplex.start_from(basis)

    def solve(lower: Floats, upper: Floats) -> Answer:
        nonlocal last
        changed = np.flatnonzero((lower != last[0]) | (upper != last[1]))
        simplex.bound_columns(changed, lower[changed], upper[changed])
        last = lower, upper
        return simplex.solve(end - time.perf_counter())

    with contextlib.suppress(Stopped):
        _search(block, request, steps, solve)
    return simplex.basis()


def _search(
    block: Block,
    request: ProgramRequest,
    steps: list[tuple[int, int, Answer]],
    solve: Callable[[Floats, Floats], Answer],
) -> None:
    objective, threshold, numbered = request.objective(block), request.threshold, len(request.nodes)

    def expand(nodes: list[_OpenNode]) -> list[list[_OpenNode]]:
        nonlocal threshold, numbered
        (node,) = nodes
        lower, upper = node.box or block.box(node.path)
        claim, split = solve(lower, upper), None
        if isinstance(claim, PrimalDual):
            decoded, bound = block.read(claim.primal[None], lower[None], upper[None]), objective @ claim.primal
            if decoded.valid[0] and keeps_to(decoded.pattern, request.decisions)[0]:
                threshold = max(threshold, decoded.value[0] - decoded.tail[0] @ request.cost + request.margin)
            split = _split_of(block, request, node.path, decoded, 0, upper > lower) if bound > threshold else None
        steps.append((node.number, -1 if split is None else split.quantity, claim))
        if split is None:
            return [[]]
        numbered, children = numbered + 2, []
        for decision in (split,) if split in request.decisions else (split, split._replace(up=not split.up)):
            box = lower.copy(), upper.copy()
            block.restrict(*box, decision)
            children.append(_OpenNode(numbered - 2 + decision.up, float(bound), (*node.path, decision), box))
        return [children]

    roots = [
        _OpenNode(at, bound, path) for at, (path, bound) in enumerate(zip(request.nodes, request.bounds, strict=True))
    ]
    Search(lambda: min(threshold, -NO_THRESHOLD)).run(roots, expand, limit=request.limit)


def keeps_to(patterns: NDArray[np.int8], decisions: Path) -> Bools:
    """For each row, whether no decision goes against it."""
    kept = np.ones(len(patterns), bool)
    for quantity, _, yes in decisions:
        kept &= patterns[:, quantity] != (-1 if yes else 1)
    return kept


def _split_of(
    block: Block, request: ProgramRequest, path: Path, decoded: Decoded, row: int, free: Bools
) -> BranchDecision | None:
    """A decision already made that the solution goes against, or else the fractional quantity with most at stake, or
    else a binary that is to be decided. `free` marks the columns that the node does not fix."""
    for decision in request.decisions:
        against = decoded.pattern[row, decision.quantity] == (-1 if decision.up else 1)
        if (against or decoded.fractional[row, decision.quantity]) and decision not in path:
            return decision
    if not decoded.fractional[row].any():
        undecided = request.decide[free[block.columns + block.amounts + request.decide]]
        if not len(undecided):
            return None
        quantity = int(undecided[request.cost[block.amounts + undecided].argmax()])
        return BranchDecision(quantity, 0, bool(decoded.pattern[row, quantity] > 0))
    cost, stake = request.cost[block.amounts :], decoded.weight[row, : block.binaries]
    if stake.any():
        quantity = int((stake * (cost + (cost.mean() or 1) / 4)).argmax())
    else:
        quantity = int((decoded.weight[row] + (decoded.fractional[row] > 0)).argmax())
    return BranchDecision(quantity, 0, bool(decoded.fractional[row, quantity] >= 0.5))


def check_reply(
    blocks: Mapping[int, Block],
    requests: list[ProgramRequest],
    reply: ProgramReply,
    planners: Mapping[int, Planner],
    strict: bool,
) -> list[CheckedProgramNodes]:
    """The auctioneer's side. It makes every node itself, so no plan can drop out of sight. An agent with a planner has
    its bounds proved by that, from its multipliers."""
    require(type(reply) is ProgramReply and {type(reply.claims), type(reply.bases)} == {list}, Condition.SHAPE)
    for each in reply.counts, reply.first_handles:
        require_array(each, np.intp, (len(requests),))
    for steps in reply.origin, reply.split:
        require_array(steps, np.intp, (len(reply.claims),))
    require([type(basis) for basis in reply.bases] == [bytes] * len(requests), Condition.SHAPE)
    require(reply.counts.min() >= 1 and reply.counts.sum() == len(reply.claims), Condition.COVERAGE)
    checked, first = [], offsets(reply.counts)
    for at, request in enumerate(requests):
        part, planner = slice(first[at], first[at + 1]), planners.get(request.agent)
        origin, split = reply.origin[part], reply.split[part]
        nodes = _checked(blocks[request.agent], request, origin, split, reply.claims[part], planner, strict=strict)
        paths = _numbered(request.nodes, list(zip(origin.tolist(), split.tolist(), strict=True)))
        handles = {path: handle for handle, path in enumerate(paths, int(reply.first_handles[at]))}
        checked.append(replace(nodes, basis=reply.bases[at], handles=handles))
    return checked


def _replayed(
    block: Block, request: ProgramRequest, origin: Ints, split: Ints
) -> tuple[list[Path], Ints, Floats, Floats]:
    """Each solved node's decisions, the solved node that it was split from or -1, and its bounds."""
    require(origin[0] == 0 and len(origin) <= request.limit, Condition.COVERAGE)
    waiting = {number: (path, -1) for number, path in enumerate(request.nodes)}
    lower, upper = np.empty((2, len(origin), len(block.program.lower)))
    paths, parents, numbered = [], [], len(waiting)
    for row, (number, quantity) in enumerate(zip(origin.tolist(), split.tolist(), strict=True)):
        require(number in waiting and -1 <= quantity < block.quantities, Condition.COVERAGE)
        path, parent = waiting.pop(number)
        if parent < 0:
            lower[row], upper[row] = block.box(path)
        else:
            lower[row], upper[row] = lower[parent], upper[parent]
            block.restrict(lower[row], upper[row], path[-1])
        paths.append(path)
        parents.append(parent)
        if quantity >= 0:
            require(all(decision.quantity != quantity for decision in path), Condition.COVERAGE)
            waiting |= {numbered + yes: ((*path, BranchDecision(quantity, 0, yes)), row) for yes in (False, True)}
            numbered += 2
    return paths, np.array(parents), lower, upper


def _checked(
    block: Block,
    request: ProgramRequest,
    origin: Ints,
    split: Ints,
    claims: list[Answer],
    planner: Planner | None,
    *,
    strict: bool = False,
    own: bool = False,
) -> CheckedProgramNodes:
    """The planner's `own` solutions are mixtures of policies, which need no check against the flows' rows."""
    paths, parents, lower, upper = _replayed(block, request, origin, split)
    program, count = block.program, len(paths)
    primal, dual = np.zeros(lower.shape), np.zeros((count, len(program.row_lower)))
    solved, empty = np.zeros(count, bool), np.asarray((lower > upper).any(axis=1))
    for row, claim in enumerate(claims):
        if isinstance(claim, PrimalDual):
            require_array(claim.primal, np.float64, primal.shape[1:])
            require_array(claim.dual, np.float64, dual.shape[1:])
            primal[row], dual[row], solved[row] = claim.primal, claim.dual, True
        elif isinstance(claim, Infeasible) and not empty[row]:
            require_array(claim.ray, np.float64, dual.shape[1:])
            empty[row] = proves_infeasible(program, lower[row], upper[row], claim.ray)
            require(empty[row] or not strict, Condition.RAY)
            if planner is not None:
                empty[row] = planner.refutes(lower[row], upper[row], claim.ray)
        else:
            require(empty[row] or not strict, Condition.SHAPE)
    feasible = solved & (own or are_feasible(program, lower, upper, primal))
    if strict:
        require((feasible == solved).all(), Condition.PRIMAL)
        check_optimal(request.program(block), lower[solved], upper[solved], primal[solved], dual[solved])
    constant, gain = dual_planes(program, upper, dual, block.columns)
    if planner is not None:
        for row in np.flatnonzero(solved).tolist():
            constant[row], gain[row] = planner.plane(upper[row], dual[row])
        planner.forget()
    constant[empty] = -np.inf
    decoded = block.read(primal, lower, upper)
    decoded.valid[:] &= feasible

    # An agent that does not split a node which needs it gains nothing by that.
    tail, net = slice(block.columns, None), gain - request.cost
    bound = constant + (
        net * np.where(net > 0, np.minimum(upper[:, tail], program.implied_upper[tail]), lower[:, tail])
    ).sum(1)
    surplus = (decoded.value - decoded.tail @ request.cost)[
        decoded.valid & keeps_to(decoded.pattern, request.decisions)
    ]
    threshold = max(request.threshold, (surplus + request.margin).max(initial=-np.inf))
    split = split.copy()
    for row in np.flatnonzero(solved & (split < 0) & (bound > threshold)).tolist():
        late = _split_of(block, request, paths[row], decoded, row, upper[row] > lower[row])
        if late is not None and all(decision.quantity != late.quantity for decision in paths[row]):
            split[row] = late.quantity
    return CheckedProgramNodes(
        paths, origin, parents, split, claims, lower, upper, solved | empty, constant, gain, decoded
    )
