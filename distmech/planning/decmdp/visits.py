"""Runs of one agent that count its visits to some sets of pairs, for models whose joint rewards multiply those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RUN_TAIL
from distmech.mdp.flow import mixed
from distmech.mdp.model import MDP
from distmech.output.experiment import AVERAGE_STEPS, LONG_RUN
from distmech.output.sampling import MDPSampler, RowSampler, draw_from, pair_chances
from distmech.planning.bilinear.occupancies import occupancy_of
from distmech.planning.decmdp.model import Policy


def checked_chances(name: str, mdp: MDP, policy: Policy) -> Floats:
    """The chance of each pair, under a policy that fits the MDP and has a finite total."""
    with located(f"agent {quoted(name)}"):
        chances = pair_chances(mdp, policy)
        if mdp.criterion == "total" and mdp.flow.may_loop and (mdp.flow.way_out(chances > 0) < 0).any():
            raise InputError("the policy never ends")
    return chances


class Walker:
    """An agent that draws one of its policies by `weights`, and follows it.

    A run yields the agent's own reward, and then its visits in each joint reward: 1 in those that do not name it.
    `exact` is the mean of endless runs, and `cut` that of runs of `steps` steps.
    """

    def __init__(
        self,
        name: str,
        mdp: MDP,
        policies: Sequence[Policy],
        weights: Sequence[float],
        events: Sequence[Mapping[str, Ints]],
        steps: int | None,
    ) -> None:
        flow, chances = mdp.flow, [checked_chances(name, mdp, policy) for policy in policies]
        self._dynamics, self._weights, self._states = MDPSampler(mdp), np.array(weights), len(mdp.states)
        self._discount, self._average = mdp.discount, mdp.criterion == "average"
        rows = (flow.pair_state + self._states * np.arange(len(chances))[:, None]).ravel()
        self._choices = RowSampler.grouped(rows, np.concatenate(chances), self._states * len(chances))
        self._named = np.array([True, *(name in each for each in events)])
        self._terms = np.zeros((len(flow.reward), 1 + len(events)))
        for column, each in enumerate(events, 1):
            self._terms[each.get(name, []), column] = 1
        self._terms[:, 0] = flow.reward
        most = steps or (AVERAGE_STEPS if self._average else LONG_RUN)
        lengths, visits = zip(*(self._expected(mdp, each, most) for each in chances), strict=True)
        self.steps: int = max(lengths)
        self.exact, self.cut = (
            np.where(self._named, self._weights @ np.array(each) @ self._terms, 1)
            for each in ([occupancy_of(mdp, each) for each in chances], visits)
        )

    def _expected(self, mdp: MDP, chances: Floats, most: int) -> tuple[int, Floats]:
        """The steps until next to nothing is left, and the visits to each pair in them."""
        onward, present = mixed(mdp.flow, chances).moves.T.tocsr(), mdp.flow.start
        visits, steps = 0 * present, 0
        while steps < most and (not steps or present.sum() > RUN_TAIL):
            visits, present, steps = visits + present, onward @ present, steps + 1
        return steps, visits[mdp.flow.pair_state] * chances / (steps if self._average else 1)

    def draw(self, runs: int, random: np.random.Generator) -> Floats:
        """A row for each run."""
        totals, live = np.zeros((runs, len(self._named))), np.arange(runs)
        states, shifts = self._dynamics.begin(runs, random), self._states * draw_from(self._weights, runs, random)
        for step in range(self.steps):
            going = states < self._states
            if not (live := live[going]).size:
                break
            pairs = self._choices.draw(states[going] + shifts[live], random) % len(self._terms)
            states, rewards = self._dynamics.step(pairs, random)
            gained = self._terms[pairs]
            gained[:, 0] = rewards
            totals[live] += gained * (1 / self.steps if self._average else self._discount**step)
        return np.where(self._named, totals, 1)
