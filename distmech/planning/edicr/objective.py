"""The team's value as a sum of products, each with one linear feature of every agent's sequence weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import HISTORY_TIE
from distmech.planning.sequence_form import SequenceForm


@dataclass(frozen=True)
class Objective:
    """Σ over terms of `amounts[term]` × Π over agents of `weights[agent] @ features[agent][:, factors[agent, term]]`.

    This is the objective of Mostafa and Lesser's (2011) Table 1, with like histories gathered.
    """

    forms: tuple[SequenceForm, ...]
    features: tuple[Floats, ...]
    factors: Ints
    amounts: Floats
    origins: tuple[Ints, ...]
    """By agent, each sequence's number in the form that this one was pruned from."""
    error: float = 0.0
    """The allowance for rounding in any value or bound that comes from this form. Its terms cancel, so this grows with
    rewards that a policy never earns; where that matters, `careful` takes over."""

    def without(self, agent: int, dropped: Bools) -> Objective:
        if not dropped.any():
            return self
        forms, features, origins = list(self.forms), list(self.features), list(self.origins)
        forms[agent], kept = forms[agent].without(dropped)
        features[agent], origins[agent] = features[agent][kept], origins[agent][kept]
        return replace(self, forms=tuple(forms), features=tuple(features), origins=tuple(origins))

    def levels(self, agent: int, picks: Ints) -> Floats:
        """An agent's features under a pure policy."""
        return self.forms[agent].weights(picks) @ self.features[agent]

    def by_term(self, levels: Sequence[Floats]) -> Floats:
        """Agents × terms, from a number for each feature."""
        return np.array([each[factors] for each, factors in zip(levels, self.factors, strict=True)])

    def by_feature(self, agent: int, amounts: Floats) -> Floats:
        """Sums over the terms that have each of an agent's features."""
        return np.bincount(self.factors[agent], amounts, self.features[agent].shape[1]).astype(float)

    def value(self, levels: Sequence[Floats]) -> float:
        return float(self.amounts @ self.by_term(levels).prod(axis=0))

    def slopes(self, agent: int, levels: Sequence[Floats]) -> Floats:
        """What each of an agent's features earns, given the others'."""
        factors = self.by_term(levels)
        factors[agent] = self.amounts
        return self.by_feature(agent, factors.prod(axis=0))

    def responses(self, levels: Sequence[Floats], tick: Callable[[], None]) -> tuple[float, list[Ints], list[Floats]]:
        """Best responses in turn, until none gains: the value, the policies and their features."""
        levels, picks, value = list(levels), [form.first[:-1] for form in self.forms], -np.inf
        while True:
            tick()
            for agent, form in enumerate(self.forms):
                picks[agent] = form.best_picks(self.features[agent] @ self.slopes(agent, levels))
                levels[agent] = self.levels(agent, picks[agent])
            value, before = self.value(levels), value
            if value <= before + HISTORY_TIE * abs(value):
                return value, picks, levels

    def random_levels(self, random: np.random.Generator) -> list[Floats]:
        return [form.random_weights(random) @ each for form, each in zip(self.forms, self.features, strict=True)]
