"""`explain`, `sweep` and `evaluate`, which check their arguments and then ask the model's kind."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from distmech.api import _model_behind
from distmech.core.answers import Explanation, PolicyValues, SupplySweep
from distmech.core.errors import InputError, TooLargeError, as_count, as_name, as_number, quoted
from distmech.core.options import DEFAULT_GAP, Options
from distmech.core.result import Model, Progress, Result, Status
from distmech.kinds import Questions, as_model, kind_named
from distmech.runtime import Cluster, run

if TYPE_CHECKING:
    from distmech import MDP, Auction, AuctionResult

MOST_POINTS = 1_000
"""More than a plot can show apart, and each may take as long as a solve."""


def explain(
    model: Auction | Model[Any],
    result: AuctionResult | Result,
    *,
    agent: str | None = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Explanation:
    """Say what one more and one less of each resource is worth, and why each agent wins or loses.

    Every figure comes from solving the auction again, with another supply or without an agent.

    Args:
        model: The auction.
        result: Its result, which has the allocation to explain.
        agent: Explain only this agent and the resources that it asks for. Without it, all the agents are explained
            if there are at most 40, unless a dispatcher serves them.
        gap: The relative gap to which each auction is solved.
        time_limit: The seconds for all of them together. After it, or after Ctrl-C, the figures are not proved.
        seed: The seed of every solve, so that simulated values are compared on the same random numbers.
        workers: The number of workers, as for `solve`.
        address: The address of a Ray cluster, as for `solve`.
        cluster: A `Cluster` that is kept open, as for `solve`.
        progress: A function that is told how many of the auctions are solved.

    Returns:
        An `Explanation`.

    Example:
        >>> auction = load("scenarios/trucks.yaml")
        >>> explanation = explain(auction, solve(auction))
        >>> round(explanation.resources["truck"].one_less, 2), round(explanation.agents["south"].displaces["north"], 2)
        (50.0, 45.26)
    """
    scenario, questions = _asked(model, "explain")
    _answered(scenario, result)
    name, options = None if agent is None else as_name(agent, "the agent"), _options(gap, time_limit, seed)
    questions.check_explain(scenario, result, name)
    where: dict[str, Any] = {"workers": workers, "address": address, "cluster": cluster, "progress": progress}
    return run(questions.explain, scenario, result, name, options, preload=[questions.explain.__module__], **where)


def sweep(
    model: Auction | Model[Any],
    resource: str,
    supplies: Iterable[float],
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> SupplySweep:
    """Find an auction's value at each of several supplies of one resource.

    The points share the agents' plans, so many take little longer than one solve.

    Args:
        model: The auction.
        resource: The name of the resource.
        supplies: Up to 1,000 amounts. For a per-step resource, each is the supply of every step.
        gap: The relative gap to which each point is solved.
        time_limit: The seconds for all the points together.
        seed: The seed of every point, so that simulated values are compared on the same random numbers.
        workers: The number of workers, as for `solve`.
        address: The address of a Ray cluster, as for `solve`.
        cluster: A `Cluster` that is kept open, as for `solve`.
        progress: A function that is told how many of the points are solved.

    Returns:
        A `SupplySweep`.

    Example:
        >>> [round(point.value) for point in sweep(load("scenarios/trucks.yaml"), "forklift", [0, 1, 2]).points]
        [100, 156, 201]
    """
    scenario, questions = _asked(model, "sweep")
    name, options = as_name(resource, "the resource"), _options(gap, time_limit, seed)
    if isinstance(supplies, str | Mapping) or not isinstance(supplies, Iterable):
        raise InputError(f"the supplies must be a list of numbers, not {quoted(supplies)}")
    amounts = [as_number(each, "a supply", least=0) for each in itertools.islice(supplies, MOST_POINTS + 1)]
    if len(amounts) > MOST_POINTS:
        raise TooLargeError(f"a sweep has at most {MOST_POINTS:,} points, and more were asked for")
    if not amounts:
        raise InputError("a sweep needs at least one supply")
    questions.check_sweep(scenario, name)
    where: dict[str, Any] = {"workers": workers, "address": address, "cluster": cluster, "progress": progress}
    return run(questions.sweep, scenario, name, amounts, options, preload=[questions.sweep.__module__], **where)


def evaluate(
    mdp: MDP | Auction | Model[Any],
    policy: Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | str | os.PathLike[str] | None = None,
    *,
    agent: str | None = None,
    result: AuctionResult | Result | None = None,
) -> PolicyValues:
    """Find the value of every state and every action, under the best policy or your own.

    Args:
        mdp: An `MDP`, or an auction that has the agent.
        policy: `{state: action}` or `{state: {action: probability}}`, in which the state "*" stands for all others.
            Under a horizon it may be a list with one of those for each step. It may also be a data frame or a path,
            with the columns state and action, and perhaps probability, step and agent. It need not cover the states
            that it never reaches. If it is left out, it is the result's policy, or without a result the best one.
        agent: The agent's name, if the auction has several.
        result: A result of the auction. The agent may then take only the actions that its bundle covers.

    Returns:
        The `PolicyValues`.

    Example:
        >>> rows = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]
        >>> mdp = MDP(rows, start="ok", discount=0.9)
        >>> round(evaluate(mdp).value, 2), round(evaluate(mdp, {"ok": "run", "worn": "run"}).value, 2)
        (26.32, 14.0)
    """
    scenario, questions = _asked(mdp, "evaluate")
    if result is not None:
        _answered(scenario, result)
    return questions.evaluate(scenario, None if agent is None else as_name(agent, "the agent"), policy, result)


def _asked(model: object, question: str) -> tuple[Model[Any], Questions[Any, Any]]:
    if (scenario := as_model(model)) is None:
        raise InputError(f"{question} takes a model, such as what `load` returns, not {quoted(model)}")
    if (questions := kind_named(scenario.kind).questions()) is None:
        raise InputError(f"{question} is for auctions and MDPs, and this scenario's kind is {quoted(scenario.kind)}")
    return scenario, questions


def _answered(scenario: Model[Any], result: Result) -> None:
    _model_behind(scenario, result)
    if not result._has_answer:
        if result.status is Status.INFEASIBLE:
            raise InputError("the result is infeasible; `sweep` shows from which supply on there is an allocation")
        raise InputError("the result has no allocation; solve again with more time")


def _options(gap: object, time_limit: object, seed: object) -> Options:
    return Options(
        method="decomposed",
        payments=False,
        gap=as_number(gap, "the gap", least=0),
        time_limit=None if time_limit is None else as_number(time_limit, "the time limit", least=0),
        seed=as_count(seed, "the seed", 0),
    )
