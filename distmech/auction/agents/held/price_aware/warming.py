"""One small search that calls every kernel, so that all are compiled."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.held.price_aware.agent import CompiledAgent, LocalSearchQuestion, TreeQuestion
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.linking import LinkingConstraints, Requirements
from distmech.auction.model import Agent, Resource
from distmech.mdp.model import MDP


def warm_up() -> None:
    model = Agent(
        MDP([("a", "use", "b", 1, 1), ("a", "skip", "b", 1, 0)], start="a", terminal=["b"]), needs={"use": {"tool": 1}}
    )
    linking = LinkingConstraints.of({"tool": Resource(1)}, [Requirements(model.needs.values())])
    agent = CompiledAgent.of(stack_bids([model], linking), 0)
    assert agent is not None
    climbing = LocalSearchQuestion(0, np.zeros((1, 1), bool), np.ones(1, bool), np.zeros((1, 1)), np.zeros(1), 1, False)
    for question in climbing, TreeQuestion(0, np.zeros((1, 1), np.int8), np.zeros(1), 0.0, 0.0, 0.0, False):
        agent.check(question, agent.answer(question), strict=True)
