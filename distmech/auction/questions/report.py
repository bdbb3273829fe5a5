"""The answers in a report: those that the user includes, and those that are quick to find without being asked."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

from distmech.auction.model import Agent, Auction, AuctionResult, OpenAgent
from distmech.auction.questions.evaluate import evaluate_agent
from distmech.auction.questions.explain import run_explain
from distmech.core.answers import Answer, Explanation, PolicyValues, SupplySweep
from distmech.core.errors import InputError, quoted
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import RESULT_NOISE
from distmech.runtime import run

_MOST_RESOURCES, _MOST_ACTION_VALUES = 30, 20_000
_QUICK_SOLVE, _SECONDS = 1.0, 3.0
"""An auction is explained if its solve took no more seconds than the first, and then for at most the second."""


def answers_for_report(auction: Auction, result: AuctionResult, included: Sequence[Answer]) -> list[Answer]:
    for answer in included:
        _check_belongs(answer, auction, result)
    is_answered = any(isinstance(answer, Explanation if auction.resources else PolicyValues) for answer in included)
    return [*([] if is_answered else _quick_answers(auction, result)), *included]


def _check_belongs(answer: Answer, auction: Auction, result: AuctionResult) -> None:
    if isinstance(answer, Explanation) and not math.isclose(answer.value, result.value, rel_tol=RESULT_NOISE):
        raise InputError(f"the explanation is of a result of {answer.value:g}, and this one has {result.value:g}")
    if isinstance(answer, SupplySweep) and answer.resource not in auction.resources:
        raise InputError(f"the sweep is of {quoted(answer.resource)}, and this scenario has no such resource")
    if isinstance(answer, PolicyValues) and answer.agent and answer.agent not in {*auction.agents, *result.agents}:
        raise InputError(f"the evaluation is of {quoted(answer.agent)}, and this scenario has no such agent")


def _quick_answers(auction: Auction, result: AuctionResult) -> list[Answer]:
    if result.status is not Status.OPTIMAL or result.stats.seconds > _QUICK_SOLVE:
        return []
    if not all(isinstance(agent, OpenAgent) for agent in auction.agents.values()):
        return []
    if 0 < len(auction.resources) <= _MOST_RESOURCES:
        options = Options(method="decomposed", payments=False, time_limit=_SECONDS)
        with contextlib.suppress(InputError):
            explanation = run(run_explain, auction, result, None, options)
            return [explanation] if all(each.proved for each in explanation.resources.values()) else []
    agent, *others = auction.agents.values()
    if others or auction.resources or not isinstance(agent, Agent):
        return []
    if len(agent.mdp.pair_action) * (auction.horizon or 1) <= _MOST_ACTION_VALUES:
        with contextlib.suppress(InputError):
            return [evaluate_agent(auction, None, None, result)]
    return []
