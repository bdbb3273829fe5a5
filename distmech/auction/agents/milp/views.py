"""The outcomes of agents written as programs: their check, and their part of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from distmech.auction.agents.milp.model import ProgramAgent
from distmech.auction.agents.views import AgentViews
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, as_number, quoted
from distmech.core.tolerances import RESULT_AGREEMENT, RESULT_NOISE
from distmech.output.blocks import table
from distmech.output.experiment import check_names


class MilpViews(AgentViews[ProgramAgent]):
    def check(self, name: str) -> None:
        """The values must solve the program with the bundle, and earn what the result says."""
        agent, stated = self.agents[name], self.outcomes[name].value
        values = self._values(name)
        _check_solution(agent, values)
        self._check_bundle(name, values)
        earnings = agent._arrays.objective * values
        if abs(math.fsum(earnings) - stated) > RESULT_AGREEMENT * abs(earnings).sum() + RESULT_NOISE:
            raise InputError(f"its solution earns {earnings.sum():.8g} in the scenario, and {stated:.8g} in the result")

    def _values(self, name: str) -> Floats:
        variables, policy = self.agents[name].variables, self.outcomes[name].policy
        if not isinstance(policy, Mapping):
            raise InputError("it is a program in the scenario, and has no values of variables in the result")
        check_names("variable", variables, policy)
        return np.array([as_number(policy[each], f"the value of variable {quoted(each)}") for each in variables])

    def _check_bundle(self, name: str, values: Floats) -> None:
        agent, bundle = self.agents[name], self.outcomes[name].bundle
        for variable, value in zip(agent.variables, values, strict=True):
            for resource, amount in agent.needs.get(variable, {}).items() if value else ():
                if amount > bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                    raise InputError(f"variable {quoted(variable)} needs more of {quoted(resource)} than it holds")
        for resource, use in agent._arrays.uses.items():
            if use @ values > bundle.get(resource, 0) + RESULT_AGREEMENT * (abs(use) @ abs(values)):
                raise InputError(f"its solution uses more of {quoted(resource)} than it gets")

    def expected_use(self, name: str) -> Mapping[str, float]:
        return self.outcomes[name].use

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        """The variables that are not zero come first."""
        objective, values = self.agents[name].objective, self.outcomes[name].policy
        order = sorted(values, key=lambda variable: not values[variable])
        rows = ((variable, values[variable], objective.get(variable, 0) * values[variable] + 0.0) for variable in order)
        return [table(("variable", "value", "earns"), rows, most=most_rows)]


def _check_solution(agent: ProgramAgent, values: Floats) -> None:
    arrays = agent._arrays
    room = RESULT_AGREEMENT * abs(values)
    outside = (values < arrays.lower - room) | (values > arrays.upper + room) | (arrays.integer & (values % 1 != 0))
    if outside.any():
        at = int(outside.argmax())
        raise InputError(f"variable {quoted(arrays.names[at])} is {values[at]:.8g}, which the scenario does not allow")
    broken = arrays.row_excess(values) > RESULT_AGREEMENT
    if broken.any():
        raise InputError(f"its solution breaks the constraint {quoted(list(agent.constraints)[int(broken.argmax())])}")
