"""Who plans with whom, over whose states, and in which order (Dolgov 2006, sections 6.3 to 6.5).

An agent that maximises its own reward must watch itself and its ancestors (Theorem 6.8). A term of its reward that it
cannot change, through anyone's moves or anyone's policy, adds the same to every policy's value. Such a term is no edge
for planning (section 6.5). The strongly connected components of what remains are the stages.

For the sum of all rewards, influence runs both ways along every edge (Theorem 6.7), and it does not matter who is paid
a term. The stages are then the components that moves and terms connect.
"""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distmech.core.arrays import Floats
from distmech.core.tolerances import ALIGNED_ENTRY, ALIGNED_RANGE
from distmech.mdp.part_tables import PartTables
from distmech.mdp.terms import Term

_TOO_MANY = 64
"""No plan can watch this many agents, so a search for ancestors may stop here and leave the refusal to the sizes."""

Parents = Mapping[str, set[str]]


@dataclass(frozen=True, eq=False)
class PlanningStage:
    """An agent, or a cycle of them, that plans at once. `terms` are the rewards that its choices can change."""

    members: tuple[str, ...]
    parents: tuple[PlanningStage, ...]
    terms: tuple[Term, ...]
    step: int
    number: int
    """Its place in an order that puts every stage after its parents."""

    def __repr__(self) -> str:
        return f"<PlanningStage of {self.members}>"


def stages_of(tables: Mapping[str, PartTables], objective: str) -> list[PlanningStage]:
    """The stages, parents first. Within a step, and within a stage, agents keep the model's order."""
    parents, terms = _social_edges(tables) if objective == "social" else _own_edges(tables)
    groups = _strong_components(parents)
    group_of = {name: group for group in groups for name in group}
    firsts = {
        group[0]: {group_of[parent][0] for name in group for parent in parents[name]} - {group[0]} for group in groups
    }
    place = {name: number for number, name in enumerate(tables)}
    order, stages = graphlib.TopologicalSorter(firsts), dict[str, PlanningStage]()
    order.prepare()
    for step in itertools.count(1):
        if not (ready := sorted(order.get_ready(), key=place.__getitem__)):
            break
        for first in ready:
            members, above = group_of[first], tuple(stages[parent] for parent in sorted(firsts[first]))
            own = tuple(term for name in members for term in terms[name])
            stages[first] = PlanningStage(members, above, own, step, len(stages))
        order.done(*ready)
    return list(stages.values())


def lineage(stages: Iterable[PlanningStage]) -> tuple[PlanningStage, ...]:
    """These stages and all their ancestors, the latest first."""
    found = set(stages)
    frontier = list(found)
    while frontier:
        fresh = set(frontier.pop().parents) - found
        found |= fresh
        frontier += fresh
    return tuple(sorted(found, key=lambda stage: -stage.number))


def _own_edges(tables: Mapping[str, PartTables]) -> tuple[Parents, Mapping[str, list[Term]]]:
    parents = {name: set(part.parents) for name, part in tables.items()}
    kept: dict[str, list[Term]] = {name: [] for name in tables}
    dropped = [term for part in tables.values() for term in part.rewards]
    while True:
        rest = []
        for term in dropped:
            if _influences(term.owner, term.parts, parents):
                kept[term.owner].append(term)
                parents[term.owner].update(term.parts)
            else:
                rest.append(term)
        if len(rest) == len(dropped):
            return parents, kept
        dropped = rest


def _influences(agent: str, others: Iterable[str], parents: Parents) -> bool:
    found = set(others)
    frontier = list(found)
    while frontier and agent not in found and len(found) < _TOO_MANY:
        fresh = sorted(parents[frontier.pop()] - found)
        found.update(fresh)
        frontier += fresh
    return agent in found


def _social_edges(tables: Mapping[str, PartTables]) -> tuple[Parents, Mapping[str, list[Term]]]:
    near: dict[str, set[str]] = {name: set() for name in tables}
    terms: dict[str, list[Term]] = {name: [] for name in tables}
    for name, part in tables.items():
        for term in part.rewards:
            terms[term.parts[0]].append(term)
        for first, *others in [(name, *part.parents), *(term.parts for term in part.rewards)]:
            near[first].update(others)
            for other in others:
                near[other].add(first)
    return near, terms


def _strong_components(parents: Parents) -> list[tuple[str, ...]]:
    place = {name: number for number, name in enumerate(parents)}
    edges = np.array([(place[name], place[parent]) for name in parents for parent in {name, *parents[name]}], np.int32)
    _, labels = connected_components(sp.csr_array((np.ones(len(edges)), tuple(edges.T))), connection="strong")
    groups: dict[int, list[str]] = {}
    for name, label in zip(parents, labels.tolist(), strict=True):
        groups.setdefault(label, []).append(name)
    return [tuple(group) for group in groups.values()]


def chain_of_command(stage: PlanningStage, tables: Mapping[str, PartTables]) -> tuple[str, ...] | None:
    """The members, each before its children, if the stage is a cycle of aligned rewards (Figures 6.4c and 6.5d).

    Within such a cycle the transition edges form a tree, and every reward is a sum of terms on one agent each (6.7).
    What an agent earns from another is a positive multiple of that one's own reward, plus a constant (6.11). Each agent
    shares in the reward of its children, and of every descendant in whose reward a child shares.
    """
    children: dict[str | None, list[str]] = {name: [] for name in (None, *stage.members)}
    for name in stage.members:
        inside = [parent for parent in tables[name].parents if parent in children]
        if len(inside) > 1:
            return None
        children[inside[0] if inside else None].append(name)
    order = children[None][:1]
    for name in order:
        order += children[name]
    if len(order) < len(stage.members):
        return None

    shares = {name: {name} for name in order}
    for term in stage.terms:
        source, *others = term.parts
        if others or (source != term.owner and not _aligned(term.table, tables[source].rewards[0].table)):
            return None
        shares[term.owner].add(source)
    below: dict[str, set[str]] = {}
    for name in reversed(order):
        below[name] = {name}.union(*(below[child] for child in children[name]))
        if not all(shares[child] & below[child] <= shares[name] for child in children[name]):
            return None
    return tuple(order)


def _aligned(share: Floats, own: Floats) -> bool:
    if share.shape != own.shape or not np.ptp(share) or not np.ptp(own):
        return False
    scaled = own * (np.ptp(share) / np.ptp(own))
    origin = abs(own).argmin()
    off = abs((share - share.flat[origin]) - (scaled - scaled.flat[origin]))
    sizes = abs(share) + abs(scaled)
    return bool((off <= np.minimum(ALIGNED_RANGE * np.ptp(share), ALIGNED_ENTRY * (sizes + sizes.flat[origin]))).all())
