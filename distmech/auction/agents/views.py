"""What a kind of agent gives to the check of a result, to simulation and to the report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic

from distmech.auction.agents.kinds import ModelT, by_kind
from distmech.auction.model import AgentOutcome, Auction, AuctionResult, Resource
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


class AuctionViews:
    """The views of all an auction's agents, for each of its `kinds` and by the agent's name."""

    def __init__(self, model: Auction, result: AuctionResult) -> None:
        groups = by_kind(model.agents).items()
        self.kinds = [kind.views(agents, result.agents, model.resources) for kind, agents in groups]
        self.of = {name: views for views in self.kinds for name in views.agents}
