"""Agents that are alike, so that a million who share a few models cost about what the few do."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.model import Agent
from distmech.core.arrays import Ints


@dataclass(frozen=True)
class AgentClasses:
    """The agents of a *class* differ only in name and count. Classes that differ only in their start share a
    *model*."""

    names: list[str]
    class_of: Ints
    """By name."""
    agents: list[Agent]
    """One of each class."""
    counts: Ints
    """By class, how many agents it stands for."""
    model_of: Ints
    """By class. Models are numbered in the order of their first classes."""

    @staticmethod
    def of(agents: Mapping[str, Agent], apart: Collection[str] = ()) -> AgentClasses:
        """Each of the agents that stand `apart` is a class of its own."""
        models, classes, seen = dict[Hashable, int](), dict[Hashable, int](), dict[Hashable, int]()
        examples, model_of, numbers = list[Agent](), list[int](), list[int]()
        for name, agent in agents.items():
            own = name if name in apart else None
            if (identity := own or id(agent)) not in seen:
                model = models.setdefault(_model_key(agent), len(models))
                seen[identity] = classes.setdefault((model, own, *agent.mdp.start.items()), len(classes))
                if len(classes) > len(examples):
                    examples.append(agent)
                    model_of.append(model)
            numbers.append(seen[identity])
        class_of = np.array(numbers, np.intp)
        counts = np.zeros(len(examples), np.intp)
        np.add.at(counts, class_of, [agent.count for agent in agents.values()])
        return AgentClasses(list(agents), class_of, examples, counts, np.array(model_of, np.intp))

    @property
    def models(self) -> Sequence[Agent]:
        """One agent of each model."""
        return [self.agents[at] for at in np.unique(self.model_of, return_index=True)[1].tolist()]


def _model_key(agent: Agent) -> Hashable:
    mdp = agent.mdp
    settings = repr([value for name, value in vars(agent).items() if name not in ("mdp", "count") and name[0] != "_"])
    return id(mdp._rows), mdp.discount, mdp.idle, mdp.criterion, settings
