"""An agent's policies in sequence form (Koller, Megiddo and von Stengel 1996).

A sequence is a history that ends in an action, and a decision is one that ends in something seen. A policy gives each
sequence a weight: 1 if it takes all the actions in it, else 0. The empty sequence, number 0, weighs 1, and the
sequences of a decision weigh together what the sequence before it does. A team's value is linear in each agent's
weights.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import SAME_BELIEF, UNIT_ROUNDOFF
from distmech.planning.decision_tree import DecisionTree, grow_tree

MOST_STEPS = 200
"""Some searches recurse a few calls deep for each step, and Python allows a thousand calls."""
_BLURRED_BITS = 20
"""The last bits of a probability, which a fingerprint leaves out so that rounding seldom changes it."""
_ROUNDINGS_A_STEP = 256
"""An allowance for a step's products, and for its sums over histories, which are taken pairwise or axis by axis."""


class FormStep(NamedTuple):
    """One step's part of a form. `starts` groups its sequences by decision, and `families` its decisions by parent."""

    decisions: slice
    sequences: slice
    before: slice
    starts: Ints
    families: Ints


def in_words(count: float) -> str:
    return f"{count:,.0f}" if count < 1e15 else f"over 10^{math.floor(math.log10(count))}"


def too_many_histories(
    horizon: int, count: float, limit: int, whose: str = "an agent", remedy: str = ""
) -> TooLargeError:
    return TooLargeError(
        f"horizon {horizon:,} gives too many histories: {whose} has {in_words(count)}, and the limit is {limit:,}; "
        f"use a shorter horizon{remedy}"
    )


def check_steps(horizon: int) -> None:
    if horizon > MOST_STEPS:
        raise TooLargeError(
            f"horizon {horizon:,} gives too many histories: they may be {MOST_STEPS} steps long; use a shorter horizon"
        )


def count_histories(start: Ints, choices: Sparse, outcomes: Sparse, horizon: int) -> float:
    """How many terminal sequences `SequenceForm.grown` would have. The count stops growing at 1e300."""
    check_steps(horizon)
    ending = np.bincount(start, minlength=choices.shape[0]) @ choices
    for _ in range(horizon - 1):
        ending = np.minimum(ending @ outcomes, 1e300 / choices.shape[1] / choices.shape[0]) @ choices
    return float(ending.sum())


@dataclass(frozen=True)
class SequenceForm:
    """Decisions and sequences are numbered step by step, in the order of their parents.

    Decision 0 holds only the empty sequence. Every sequence before the last step has a decision after it.
    """

    parent: Ints
    """By decision, the sequence before it."""
    seen: Ints
    """By decision, what was seen last."""
    first: Ints
    """By decision, its first sequence; then the number of sequences."""
    choice: Ints
    """By sequence, what was done last."""
    levels: Ints
    """By step, its first decision; then the number of decisions."""

    @staticmethod
    def grown(start: Ints, choices: Sparse, outcomes: Sparse, horizon: int) -> SequenceForm:
        """All histories from the sights in `start`. The ones of two matrices say what can be done, and then seen."""
        none = np.zeros(1, np.intp)
        parent, seen, width, choice, done = [none, np.zeros_like(start)], [none, start], [none + 1], [none], 1
        for step in range(horizon):
            width.append(np.diff(choices.indptr)[seen[-1]].astype(np.intp))
            choice.append(choices.indices[spans(choices.indptr[seen[-1]], width[-1])].astype(np.intp))
            if step < horizon - 1:
                forks = np.diff(outcomes.indptr)[choice[-1]].astype(np.intp)
                parent.append(done + np.arange(len(forks)).repeat(forks))
                seen.append(outcomes.indices[spans(outcomes.indptr[choice[-1]], forks)].astype(np.intp))
                done += len(forks)
        levels = offsets(list(map(len, seen)))[1:]
        join = np.concatenate
        return SequenceForm(join(parent), join(seen), offsets(join(width)), join(choice), levels)

    def __len__(self) -> int:
        return len(self.choice)

    @cached_property
    def decision(self) -> Ints:
        """By sequence, the decision that it belongs to."""
        return owners(self.first)

    @cached_property
    def before(self) -> Ints:
        """By sequence, the one that it extends."""
        return self.parent[self.decision]

    @cached_property
    def steps(self) -> list[FormStep]:
        steps, before, levels = [], slice(0, 1), self.levels.tolist()
        for low, high in itertools.pairwise(levels):
            sequences = slice(int(self.first[low]), int(self.first[high]))
            families = np.searchsorted(self.parent[low:high], np.arange(before.start, before.stop))
            steps.append(
                FormStep(slice(low, high), sequences, before, self.first[low:high] - sequences.start, families)
            )
            before = sequences
        return steps

    @property
    def terminal(self) -> Ints:
        return np.arange(self.first[self.levels[-2]], len(self))

    @cached_property
    def paths(self) -> Ints:
        """For each terminal sequence, its beginning at each step."""
        paths = [self.terminal]
        for _ in self.steps[1:]:
            paths.append(self.before[paths[-1]])
        return np.stack(paths[::-1], axis=1)

    def best_onward(self, earnings: Floats) -> Floats:
        """What each sequence earns with the best play after it. Further axes of `earnings` are separate problems."""
        totals = earnings.copy()
        for step in reversed(self.steps):
            totals[step.before] += np.add.reduceat(
                np.maximum.reduceat(totals[step.sequences], step.starts), step.families
            )
        return totals

    def onward(self, earnings: Floats, picks: Ints) -> Floats:
        """The same, when each later decision takes its sequence in `picks`."""
        totals = earnings.copy()
        for step in reversed(self.steps):
            totals[step.before] += np.add.reduceat(totals[picks[step.decisions]], step.families)
        return totals

    def greatest(self, scores: Floats) -> Ints:
        """For each decision, the first of its sequences with the highest score."""
        top = np.flatnonzero(scores == np.maximum.reduceat(scores, self.first[:-1])[self.decision])
        return top[np.searchsorted(top, self.first[:-1])]

    def best_picks(self, earnings: Floats) -> Ints:
        """A best response, by dynamic programming."""
        return self.greatest(self.best_onward(earnings))

    def compounded(self, shares: Floats) -> Floats:
        """For each sequence, the product of `shares` along it."""
        weights = shares.copy()
        for step in self.steps:
            weights[step.sequences] *= weights[self.before[step.sequences]]
        return weights

    def weights(self, picks: Ints) -> Floats:
        shares = np.zeros(len(self))
        shares[picks] = 1
        return self.compounded(shares)

    def random_weights(self, random: np.random.Generator) -> Floats:
        """A randomised policy, with each decision's odds drawn uniformly."""
        draws = random.exponential(size=len(self))
        return self.compounded(draws / np.add.reduceat(draws, self.first[:-1])[self.decision])

    def without(self, dropped: Bools) -> tuple[SequenceForm, Ints]:
        """The form without some sequences and all that extend them, and the old numbers of those that are left."""
        alive = self.compounded((~dropped).astype(float)) > 0
        kept, live = np.flatnonzero(alive), alive[self.parent]
        number, decisions = offsets(alive), np.flatnonzero(live)
        first = np.append(number[self.first[decisions]], len(kept))
        levels = offsets(live)[self.levels]
        return SequenceForm(
            number[self.parent[decisions]], self.seen[decisions], first, self.choice[kept], levels
        ), kept

    def constraints(self) -> Sparse:
        """A row for each decision but the first, which is zero exactly for the weights of a policy."""
        count, others = len(self.parent) - 1, np.arange(1, len(self))
        rows = np.concatenate([self.decision[others] - 1, np.arange(count)])
        entries = np.concatenate([np.ones(len(others)), -np.ones(count)])
        return sp.csr_array((entries, (rows, np.concatenate([others, self.parent[1:]]))), (count, len(self)))

    def tree(self, picks: Ints, sight: Callable[[int, int], str | None], actions: Sequence[str]) -> DecisionTree:
        """The policy in names. `sight(step, seen)` is None where the agent has nothing more to decide."""
        children = np.searchsorted(self.parent[1:], np.arange(len(self) + 1)) + 1

        def branches(step: int, sequence: int) -> dict[str, int]:
            following = range(children[sequence], children[sequence + 1])
            return {name: at for at in following if (name := sight(step, int(self.seen[at]))) is not None}

        return grow_tree(
            branches(1, 0), lambda step, at: (actions[self.choice[picks[at]]], branches(step + 1, int(picks[at])))
        )


def fingerprints(rows: Floats) -> list[bytes]:
    """Keys under which to look for the same row of probabilities. `same_beliefs` must confirm a match."""
    leading = (np.ascontiguousarray(rows).view(np.int64) + (1 << _BLURRED_BITS - 1)) >> _BLURRED_BITS
    return list(leading.view(f"V{8 * leading.shape[1]}").ravel().tolist())


def same_beliefs(rows: Floats, others: Floats) -> Bools:
    """By row. A rare event may carry a huge reward, so each probability is compared with its own size."""
    return np.asarray((abs(rows - others) <= SAME_BELIEF * rows).all(axis=-1))


def belief_classes(rows: Floats, kinds: Ints | None = None) -> tuple[Ints, Ints]:
    """Each row's class among the same beliefs of the same kind, and each class's first row."""
    keys: list[object] = [*fingerprints(rows)]
    if kinds is not None:
        keys = [*zip(kinds.tolist(), keys, strict=True)]
    while True:
        found: dict[object, int] = {}
        leaders = [found.setdefault(key, at) for at, key in enumerate(keys)]
        if len(found) == len(keys):
            return np.arange(len(keys)), np.arange(len(keys))
        same = same_beliefs(rows, rows[leaders])
        if same.all():
            firsts = np.array(list(found.values()))
            return firsts.searchsorted(leaders), firsts
        for at in np.flatnonzero(~same).tolist():
            keys[at] = keys[at], rows[at].tobytes()


def rounding_share(horizon: int, agents: int, summed: int) -> float:
    """How far rounding and merged beliefs can move a value that is worked out without subtraction, as a share of its
    magnitude. `summed` is the length of a step's sums over states and outcomes."""
    return horizon * ((2 * agents + 2) * SAME_BELIEF + (summed + _ROUNDINGS_A_STEP) * UNIT_ROUNDOFF)


def regrets(form: SequenceForm, features: Floats, picks: Ints, most: Callable[[Floats], Floats]) -> Floats:
    """For each sequence, a bound on what taking it, and then any play, can gain over following `picks`.

    A sequence earns its row of `features` times a vector that the other agents set. `most` bounds that product from
    above, row by row, over all that they may do. A sequence that is not picked and cannot gain is dominated.
    """
    totals = form.onward(features, picks)
    return form.best_onward(most(totals - totals[picks[form.decision]]))


def dominated(gains: Floats, picks: Ints) -> Bools:
    """The sequences that their `regrets` rule out."""
    dropped = gains <= 0
    dropped[picks] = False
    return dropped
