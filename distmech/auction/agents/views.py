"""What a kind of agent gives to the check of a result, to simulation and to the report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic

from distmech.auction.agents.kinds import ModelT, by_kind
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, OpenAgent, PrivateAgent, Resource
from distmech.auction.periods.copies import with_copies
from distmech.auction.periods.ordinary import is_ordinary
from distmech.auction.tables import data_rows
from distmech.output.experiment import Experiment

STANDARD_ERRORS = 4
"""A result's simulated value may be this far from what its policy earns."""


class AgentViews(Generic[ModelT]):
    """An auction's agents of one kind, with their outcomes.

    As it stands, this serves an agent that leaves nothing to chance and whose policy is plain data: in every run it
    earns its value and takes its bundle.
    """

    def __init__(
        self, agents: Mapping[str, ModelT], outcomes: Mapping[str, AgentOutcome], resources: Mapping[str, Resource]
    ) -> None:
        self.agents, self.outcomes, self.resources = agents, outcomes, resources

    def check(self, name: str) -> None:
        """Raise InputError unless this agent's outcome fits its model."""

    def check_together(self) -> None:
        """The checks that are made for all the agents at once."""

    def experiments(self, steps: int | None) -> Iterable[Experiment]:
        """Runs that measure agents' "value", their "use" of consumables, and their "needs" of held resources."""
        return ()

    def is_in_total(self, name: str) -> bool:
        """Whether those runs count the agent's value, even where they do not measure it apart."""
        return False

    def notes(self) -> Iterable[str]:
        """How to read the figures of those runs."""
        return ()

    def held(self, name: str) -> dict[str, float]:
        """The held resources in an agent's bundle."""
        bundle = self.outcomes[name].bundle
        return {resource: amount for resource, amount in bundle.items() if not self.resources[resource].consumable}

    def expected_use(self, name: str) -> Mapping[str, float]:
        """Of each consumable. An outcome that does not say uses all of its bundle."""
        outcome = self.outcomes[name]
        given = {each: amount for each, amount in outcome.bundle.items() if self.resources[each].consumable}
        return {**given, **outcome.use}

    def fixed_use(self, name: str) -> Mapping[str, float]:
        """What an agent takes in every run, of the resources that no experiment measures for it."""
        return {**self.held(name), **self.expected_use(name)}

    def allowed_risk(self, name: str) -> Mapping[str, float]:
        """For each capacity that an agent may overrun, the most probability of that."""
        return {}

    def busy(self) -> Mapping[str, float]:
        """For held resources, the share of their holders' time in which they are needed, where that is known."""
        return {}

    def introduction(self) -> Iterable[str]:
        """Words that go above the report's panels."""
        return ()

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        """An agent's policy, in the report."""
        from distmech.output.blocks import table

        rows = data_rows(self.outcomes[name].policy)
        return [table(("variable", "value"), rows, most=most_rows) or "It gave no policy."]


def listed_agents(model: Auction, result: AuctionResult) -> Mapping[str, OpenAgent | PrivateAgent]:
    """The scenario's agents by their names in the result, which may list a counted agent copy by copy."""
    absent = {name: agent for name, agent in model.agents.items() if name not in result.agents}
    split = {name: agent for name, agent in absent.items() if f"{name} #1" in result.agents}
    if not split:
        return model.agents
    listed: dict[str, OpenAgent | PrivateAgent] = {}
    for name, agent in model.agents.items():
        listed |= with_copies({name: agent}) if name in split else {name: agent}
    return listed


class AuctionViews:
    """The views of all an auction's `agents`, for each of its `kinds` and by the agent's name in the result."""

    def __init__(self, model: Auction, result: AuctionResult) -> None:
        self.resources = model.resources
        self.agents = others = listed_agents(model, result)
        self.kinds: list[AgentViews[Any]] = []
        if not is_ordinary(model):
            from distmech.auction.periods.views import SteppedViews

            tabular = {name: agent for name, agent in self.agents.items() if isinstance(agent, Agent)}
            others = {name: agent for name, agent in self.agents.items() if name not in tabular}
            self.kinds += [SteppedViews(tabular, model, result)] if tabular else []
        self.kinds += [kind.views(agents, result.agents, model.resources) for kind, agents in by_kind(others).items()]
        self.of = {name: views for views in self.kinds for name in views.agents}
