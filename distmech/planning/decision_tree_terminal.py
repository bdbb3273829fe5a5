"""Agents' decision trees on the terminal."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

from rich.text import Text

from distmech.output.terminal import printable
from distmech.planning.decision_tree import DecisionTree


def trees(policies: Mapping[str, DecisionTree], most_rows: int | None) -> Iterator[Text]:
    """Each tree under its title. With `most_rows`, each is cut to about that many lines."""
    for title, policy in itertools.islice(policies.items(), most_rows):
        lines = list(policy.lines()) or ["It starts in a terminal state."]
        yield Text(printable(title), "bold")
        yield Text("\n".join(lines[:most_rows]), no_wrap=True, overflow="ellipsis")
        if most_rows is not None and len(lines) > most_rows:
            yield Text(f"... and {len(lines) - most_rows:,} more lines. A pipe, -o or --json gives them all.", "dim")
        yield Text()
