"""What travels between the auctioneer and an agent actor in price-aware pricing, and the actor's side of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from distmech.auction.agents.held.hosted import HostedBids
from distmech.auction.agents.held.tabular import TabularBids
from distmech.core.arrays import offsets
from distmech.core.compiled import Compilation
from distmech.optimize.program import PrimalDual
from distmech.optimize.running import Deadline
from distmech.runtime.fault_injection import Change, Solve

if TYPE_CHECKING:
    from distmech.auction.agents.held.price_aware.agent import LocalSearchQuestion, SearchAnswer, TreeQuestion

KERNELS = Compilation("distmech.auction.agents.held.price_aware.warming")


@dataclass(frozen=True)
class SearchRequest:
    """An answer depends on its question and the agent's bid alone."""

    questions: list[LocalSearchQuestion | TreeQuestion]

    def skipping(self, solve: Solve, hosted: HostedBids) -> Any:
        return solve(hosted, SearchRequest([each.narrowed() for each in self.questions]))


@dataclass(frozen=True)
class SearchReply:
    answers: list[SearchAnswer]

    def tampered(self, change: Change) -> object:
        """A basis stands for each primal solution, so only the dual solutions are there to change."""
        answers = []
        for answer in self.answers:
            duals = [answer.solutions.values, *([answer.tree.values] if answer.tree else [])]
            first = offsets([each.size for each in duals])
            if first[-1]:
                pair = change(PrimalDual(np.zeros(0), np.concatenate([each.ravel() for each in duals])))
                if not isinstance(pair, PrimalDual):
                    return pair
                duals = [
                    part.reshape(each.shape) for part, each in zip(np.split(pair.dual, first[1:-1]), duals, strict=True)
                ]
            tree = answer.tree and answer.tree._replace(values=duals[1])
            answers.append(answer._replace(solutions=answer.solutions._replace(values=duals[0]), tree=tree))
        return SearchReply(answers)


def answer_questions(hosted: HostedBids, request: SearchRequest) -> SearchReply:
    from distmech.auction.agents.held.price_aware.agent import CompiledAgent

    assert isinstance(hosted.bids, TabularBids)
    deadline, answers = Deadline(math.inf), []
    for question in request.questions:
        deadline.tick()
        if question.agent not in hosted.compiled:
            KERNELS.wait(deadline.tick)
            hosted.compiled[question.agent] = CompiledAgent.of(
                hosted.bids, int(hosted.places.searchsorted(question.agent))
            )
        answers.append(hosted.compiled[question.agent].answer(question))
    return SearchReply(answers)
