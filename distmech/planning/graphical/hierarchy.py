"""Cycles of aligned rewards, for which Dolgov (2006, section 6.5, Figures 6.4c and 6.5d) proposes an equilibrium.

Within such a cycle the transition edges form a tree, and every reward is a sum of terms on one agent each (6.7). What
an agent earns from another is a positive multiple of that one's own reward, plus a constant (6.11). Each agent shares
in the reward of its children, and of every descendant in whose reward a child shares.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import ALIGNED_ENTRY, ALIGNED_RANGE
from distmech.mdp.part_tables import PartTables
from distmech.planning.graphical.graph import Stage


def chain_of_command(stage: Stage, tables: Mapping[str, PartTables]) -> tuple[str, ...] | None:
    """The members, each before its children, if the stage is such a cycle."""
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
