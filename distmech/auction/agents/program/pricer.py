"""An agent's search for its best plan at given prices, and the auctioneer's check of it.

An agent's plans are divided into *cells* by decisions on its block's quantities. The agent solves a cell's relaxation,
and splits the cell if that leaves something open. The dual solution bounds the cell at any prices, not only these.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.program.block import Block, Reading
from distmech.auction.agents.program.planner import Planner
from distmech.auction.messages import Claims
from distmech.core.arrays import Bools, Floats, Ints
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
from distmech.optimize.milp import Decision
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.search import Search, Stopped

Path = tuple[Decision, ...]
Claim = PrimalDual | Infeasible | None
NO_FLOOR = -1e300


@dataclass(frozen=True)
class Blocks:
    """What the workers are sent once."""

    by_agent: Mapping[int, Block]

    def narrowed(self) -> Blocks:
        return Blocks({agent: block.bare() for agent, block in self.by_agent.items()})


@dataclass(frozen=True)
class Enquiry:
    """Search these cells, the most promising first, for a plan that keeps to `made` and leaves more than `floor`
    after the `cost` of its tail. Each one found raises the floor to `margin` above it. Solve at most `limit`."""

    agent: int
    cells: list[Path]
    bounds: Floats
    cost: Floats
    made: Path
    floor: float
    margin: float
    limit: int
    basis: bytes
    seconds: float

    def objective(self, block: Block) -> Floats:
        return block.program.objective - np.append(np.zeros(block.columns), self.cost)

    def program(self, block: Block) -> LinearProgram:
        return block.program.earning(self.objective(block))


@dataclass(frozen=True)
class Findings(Claims):
    """The solved cells of all the enquiries, end to end, and how many each has.

    `origin` numbers a cell among those asked about, followed by the "no" and "yes" of each `split` that is not -1.
    """

    counts: Ints
    origin: Ints
    split: Ints
    bases: list[bytes]


@dataclass(frozen=True)
class Verified:
    """What one enquiry's findings prove. At a tail's cost, a solved cell is bounded by `constant` plus the most that
    its tail can make of `gain` less that cost. `bounded` is False where the solver failed."""

    paths: list[Path]
    origin: Ints
    parents: Ints
    split: Ints
    claims: list[Claim]
    lower: Floats
    upper: Floats
    bounded: Bools
    constant: Floats
    gain: Floats
    reading: Reading
    basis: bytes


@dataclass
class _Cell:
    number: int
    bound: float
    path: Path
    box: tuple[Floats, Floats] | None = None


def explore(blocks: Blocks, enquiries: list[Enquiry]) -> Findings:
    """The agents' side."""
    began, steps, counts, bases = time.perf_counter(), list[tuple[int, int, Claim]](), [], []
    for enquiry in enquiries:
        known = len(steps)
        bases.append(_search_by_simplex(blocks.by_agent[enquiry.agent], enquiry, steps, began + enquiry.seconds))
        counts.append(len(steps) - known)
    origin, split = (np.array([step[at] for step in steps], np.intp) for at in (0, 1))
    return Findings([step[2] for step in steps], np.array(counts, np.intp), origin, split, bases)


def explore_by_policies(block: Block, enquiry: Enquiry, planner: Planner) -> Verified:
    """The auctioneer's own search of a tabular agent's plans, by policy iteration. May raise Stopped."""
    steps = list[tuple[int, int, Claim]]()
    _search(block, enquiry, steps, lambda lower, upper: planner.solve(lower, upper, enquiry.cost))
    origin, split = (np.array([step[at] for step in steps], np.intp) for at in (0, 1))
    return _checked(block, enquiry, origin, split, [step[2] for step in steps], b"", planner, own=True)


def _search_by_simplex(block: Block, enquiry: Enquiry, steps: list[tuple[int, int, Claim]], end: float) -> bytes:
    """Gives the last basis."""
    program = enquiry.program(block)
    simplex, last = Simplex(program, precise=True), (program.lower, program.upper)
    simplex.start_from(enquiry.basis)

    def solve(lower: Floats, upper: Floats) -> Claim:
        nonlocal last
        changed = np.flatnonzero((lower != last[0]) | (upper != last[1]))
        simplex.bound_columns(changed, lower[changed], upper[changed])
        last = lower, upper
        return simplex.solve(end - time.perf_counter())

    with contextlib.suppress(Stopped):
        _search(block, enquiry, steps, solve)
    return simplex.basis()


def _search(
    block: Block, enquiry: Enquiry, steps: list[tuple[int, int, Claim]], solve: Callable[[Floats, Floats], Claim]
) -> None:
    objective, floor, made = enquiry.objective(block), enquiry.floor, len(enquiry.cells)

    def expand(cells: list[_Cell]) -> list[list[_Cell]]:
        nonlocal floor, made
        (cell,) = cells
        lower, upper = cell.box or block.box(cell.path)
        claim, split = solve(lower, upper), None
        if isinstance(claim, PrimalDual):
            reading, bound = block.read(claim.primal[None], lower[None], upper[None]), objective @ claim.primal
            if reading.valid[0] and keeps_to(reading.pattern, enquiry.made)[0]:
                floor = max(floor, reading.value[0] - reading.tail[0] @ enquiry.cost + enquiry.margin)
            split = _split_of(block, enquiry, cell.path, reading, 0) if bound > floor else None
        steps.append((cell.number, -1 if split is None else split.quantity, claim))
        if split is None:
            return [[]]
        made, children = made + 2, []
        for decision in (split,) if split in enquiry.made else (split, split._replace(up=not split.up)):
            box = lower.copy(), upper.copy()
            block.restrict(*box, decision)
            children.append(_Cell(made - 2 + decision.up, float(bound), (*cell.path, decision), box))
        return [children]

    roots = [_Cell(at, bound, path) for at, (path, bound) in enumerate(zip(enquiry.cells, enquiry.bounds, strict=True))]
    Search(lambda: min(floor, -NO_FLOOR)).run(roots, expand, limit=enquiry.limit)


def keeps_to(patterns: NDArray[np.int8], made: Path) -> Bools:
    """For each row, whether no decision goes against it."""
    kept = np.ones(len(patterns), bool)
    for quantity, _, yes in made:
        kept &= patterns[:, quantity] != (-1 if yes else 1)
    return kept


def _split_of(block: Block, enquiry: Enquiry, path: Path, reading: Reading, row: int) -> Decision | None:
    """A decision already made that the solution goes against, or else the dispute with most at stake."""
    for decision in enquiry.made:
        against = reading.pattern[row, decision.quantity] == (-1 if decision.up else 1)
        if (against or reading.dispute[row, decision.quantity]) and decision not in path:
            return decision
    if not reading.dispute[row].any():
        return None
    cost, stake = enquiry.cost[block.amounts :], reading.weight[row, : block.binaries]
    if stake.any():
        quantity = int((stake * (cost + (cost.mean() or 1) / 4)).argmax())
    else:
        quantity = int((reading.weight[row] + (reading.dispute[row] > 0)).argmax())
    return Decision(quantity, 0, bool(reading.dispute[row, quantity] >= 0.5))


def check_findings(
    blocks: Blocks, enquiries: list[Enquiry], findings: Findings, planners: Mapping[int, Planner], strict: bool
) -> list[Verified]:
    """The auctioneer's side. It makes every cell itself, so no plan can drop out of sight. An agent with a planner has
    its bounds proved by that, from its multipliers."""
    require(type(findings) is Findings and {type(findings.claims), type(findings.bases)} == {list}, Condition.SHAPE)
    require_array(findings.counts, np.intp, (len(enquiries),))
    for steps in findings.origin, findings.split:
        require_array(steps, np.intp, (len(findings.claims),))
    require([type(basis) for basis in findings.bases] == [bytes] * len(enquiries), Condition.SHAPE)
    require(findings.counts.min() >= 1 and findings.counts.sum() == len(findings.claims), Condition.COVERAGE)
    verified, start = [], 0
    for enquiry, count, basis in zip(enquiries, findings.counts.tolist(), findings.bases, strict=True):
        part, start = slice(start, start + count), start + count
        block, origin, split = blocks.by_agent[enquiry.agent], findings.origin[part], findings.split[part]
        planner = planners.get(enquiry.agent)
        verified.append(_checked(block, enquiry, origin, split, findings.claims[part], basis, planner, strict=strict))
    return verified


def _replayed(block: Block, enquiry: Enquiry, origin: Ints, split: Ints) -> tuple[list[Path], Ints, Floats, Floats]:
    """Each solved cell's decisions, the solved cell that it was split from or -1, and its bounds."""
    require(origin[0] == 0 and len(origin) <= enquiry.limit, Condition.COVERAGE)
    waiting = {number: (path, -1) for number, path in enumerate(enquiry.cells)}
    lower, upper = np.empty((2, len(origin), len(block.program.lower)))
    paths, parents, made = [], [], len(waiting)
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
            waiting |= {made + yes: ((*path, Decision(quantity, 0, yes)), row) for yes in (False, True)}
            made += 2
    return paths, np.array(parents), lower, upper


def _checked(
    block: Block,
    enquiry: Enquiry,
    origin: Ints,
    split: Ints,
    claims: list[Claim],
    basis: bytes,
    planner: Planner | None,
    *,
    strict: bool = False,
    own: bool = False,
) -> Verified:
    """The planner's `own` solutions are mixtures of policies, which need no check against the flows' rows."""
    paths, parents, lower, upper = _replayed(block, enquiry, origin, split)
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
        check_optimal(enquiry.program(block), lower[solved], upper[solved], primal[solved], dual[solved])
    constant, gain = dual_planes(program, upper, dual, block.columns)
    if planner is not None:
        for row in np.flatnonzero(solved).tolist():
            constant[row], gain[row] = planner.plane(upper[row], dual[row])
        planner.forget()
    constant[empty] = -np.inf
    reading = block.read(primal, lower, upper)
    reading.valid[:] &= feasible

    # An agent that does not split a cell which needs it gains nothing by that.
    tail, net = slice(block.columns, None), gain - enquiry.cost
    bound = constant + (
        net * np.where(net > 0, np.minimum(upper[:, tail], program.implied_upper[tail]), lower[:, tail])
    ).sum(1)
    surplus = (reading.value - reading.tail @ enquiry.cost)[reading.valid & keeps_to(reading.pattern, enquiry.made)]
    floor = max(enquiry.floor, (surplus + enquiry.margin).max(initial=-np.inf))
    split = split.copy()
    for row in np.flatnonzero(solved & (split < 0) & (bound > floor)).tolist():
        late = _split_of(block, enquiry, paths[row], reading, row)
        if late is not None and all(decision.quantity != late.quantity for decision in paths[row]):
            split[row] = late.quantity
    return Verified(paths, origin, parents, split, claims, lower, upper, solved | empty, constant, gain, reading, basis)
