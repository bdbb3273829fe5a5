"""One policy's Markov chain, solved in long decimals or exact fractions by removing its states one at a time.

Nothing is subtracted (Grassmann, Taksar and Heyman 1985), so visits keep their relative accuracy however slow the
chain is. The solver has its own elimination, in floats; this one shares nothing with it.
"""

from __future__ import annotations

import decimal
import heapq
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Any, NamedTuple

from distmech.auction.verify.arithmetic import WorkBudget
from distmech.auction.verify.dynamics import Dynamics

Number = Any
"""A Decimal or a Fraction."""

_DIGITS = 100
FRACTION_COST = 10
"""An operation on short fractions takes as long as this many on decimals."""
_BITS_PER_COST = 40
"""Longer fractions take one more for every so many bits."""


def long_decimals() -> AbstractContextManager[decimal.Context]:
    return decimal.localcontext(decimal.Context(prec=_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))


def as_decimal(number: Fraction) -> decimal.Decimal:
    return decimal.Decimal(number.numerator) / number.denominator


def cost_of(number: Number) -> int:
    """What one operation on numbers like this one counts for."""
    return FRACTION_COST + number.denominator.bit_length() // _BITS_PER_COST if isinstance(number, Fraction) else 1


class _Removed(NamedTuple):
    """A state as it was when it was removed. With no `outflow`, it is the last of a recurrent class, and stays."""

    state: int
    outflow: Number
    successors: dict[int, Number]
    predecessors: dict[int, Number]


class EliminatedChain:
    """The chain of a policy, given as each pair's probability. It must cover every state that it leads to."""

    def __init__(
        self,
        dynamics: Dynamics,
        policy: Mapping[int, Fraction],
        number: Callable[[Fraction], Number],
        budget: WorkBudget,
    ) -> None:
        self._number, self._zero, self._dynamics = number, number(Fraction(0)), dynamics
        moves: dict[int, dict[int, Number]] = {int(dynamics.pair_state[pair]): {} for pair in policy}
        leak: dict[int, Any] = dict.fromkeys(moves, self._zero)
        sources = {state: set[int]() for state in moves}
        for pair, probability in policy.items():
            state, exact, weight = int(dynamics.pair_state[pair]), dynamics.exact(pair), number(probability)
            budget.spend(FRACTION_COST * (1 + len(exact.moves)))
            leak[state] += weight * number(exact.leak)
            for successor, chance in exact.moves.items():
                moves[state][successor] = moves[state].get(successor, self._zero) + weight * number(chance)
                sources[successor].add(state)

        def fill(state: int) -> int:
            return len(sources[state]) * len(moves[state])

        self._removed: list[_Removed] = []
        waiting = sorted((fill(state), state) for state in moves)
        while waiting:
            expected, state = heapq.heappop(waiting)
            # The state that makes the fewest new moves goes first (Markowitz 1957).
            if fill(state) > expected:
                heapq.heappush(waiting, (fill(state), state))
                continue
            successors = moves[state]
            outflow = sum(successors.values(), leak[state])
            budget.spend((fill(state) + 1) * cost_of(outflow))
            predecessors = {source: moves[source].pop(state) for source in sources[state]} if outflow else {}
            self._removed.append(_Removed(state, outflow, successors, predecessors))
            for successor in successors:
                sources[successor].remove(state)
                sources[successor].update(predecessors.keys() - {successor})
            for source, chance in predecessors.items():
                share, row = chance / outflow, moves[source]
                leak[source] += share * leak[state]
                for successor, onward in successors.items():
                    if successor != source:
                        row[successor] = row.get(successor, self._zero) + share * onward

    def values(self, rewards: Mapping[int, Fraction]) -> dict[int, Number]:
        """From each state's reward for one step. The policy must end."""
        found = {state: self._number(reward) for state, reward in rewards.items()}
        for state, outflow, _, predecessors in self._removed:
            for source, chance in predecessors.items():
                found[source] += chance / outflow * found[state]
        for state, outflow, successors, _ in reversed(self._removed):
            found[state] = sum((chance * found[each] for each, chance in successors.items()), found[state]) / outflow
        return found

    def ends(self) -> bool:
        return all(each.outflow for each in self._removed)

    def visits(self) -> dict[int, Number]:
        """To each state, from the start. The policy must end."""
        found = self._arrivals()
        for state, outflow, _, predecessors in reversed(self._removed):
            found[state] = sum((found[each] * chance for each, chance in predecessors.items()), found[state]) / outflow
        return found

    def frequencies(self) -> dict[int, Number]:
        """Each state's share of the steps in the long run, from the start. The chain has no leak."""
        # Within a class, the visits are first counted for each visit to its last state.
        last = {each.state: each.state for each in self._removed if not each.outflow}
        visits = dict.fromkeys(last, self._zero + 1)
        for state, outflow, _, predecessors in reversed(self._removed):
            if recurrent := [each for each in predecessors if each in last]:
                last[state] = last[recurrent[0]]
                visits[state] = sum(visits[each] * predecessors[each] for each in recurrent) / outflow
        cycle, arrivals = dict.fromkeys(last.values(), self._zero), self._arrivals()
        for state, count in visits.items():
            cycle[last[state]] += count
        return {state: arrivals[last[state]] * count / cycle[last[state]] for state, count in visits.items()}

    def _arrivals(self) -> dict[int, Number]:
        """The chance that each state is reached before any that was removed after it."""
        found = {each.state: self._zero for each in self._removed}
        found |= {state: self._number(chance) for state, chance in self._dynamics.exact_start.items()}
        for state, outflow, successors, _ in self._removed:
            for successor, chance in successors.items():
                found[successor] += found[state] * chance / outflow
        return found
