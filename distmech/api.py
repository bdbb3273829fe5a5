"""`solve`, `simulate` and `write_report`, which check their arguments and then ask the model's kind."""

from __future__ import annotations

import functools
import numbers
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmech.core.answers import Answer
from distmech.core.errors import MISMATCH as MISMATCH
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_count,
    as_list,
    as_named,
    as_number,
    located,
    quoted,
    unknown,
)
from distmech.core.options import DEFAULT_GAP, Behaviour, Options
from distmech.core.result import Model, Progress, Result, Status
from distmech.kinds import ChosenActions, all_kinds, as_model, kind_named
from distmech.runtime import Cluster, run

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    from distmech import MDP, AuctionResult, Simulation
    from distmech.output.comparison import PairedExperiment

    # The default is for a bare MDP, which says nothing of R.
    R = TypeVar("R", bound=Result, default=AuctionResult)

_LEAST_REPLY_TIMEOUT = 0.001
"""Zero would have every reply come late."""


def solve(
    model: Model[R] | MDP,
    *,
    method: str | None = None,
    payments: bool = True,
    compare: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    misbehave: Mapping[str, Behaviour] | None = None,
    reply_timeout: float | None = None,
    mask: bool = False,
    certificate: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> R:
    """Solve a model of any kind, and give its `Result`.

    Args:
        model: An `Auction` or another kind of model. A bare `MDP` is an auction with the one agent "agent".
        method: For an auction, "decomposed" (the default), "compact", "central" or "flat". Other kinds have their own.
        payments: Whether to compute an auction's VCG payments.
        compare: Whether to solve a graphical model under its other objective too.
        gap: The relative distance between value and bound that counts as optimal.
        time_limit: After so many seconds, as after Ctrl-C, the best answer so far is returned.
        seed: The seed for methods that draw random numbers.
        restarts: The number of random points from which local methods start.
        misbehave: For some of an auction's agents, a kind of misbehaviour, or a function that changes each `PrimalDual`
            that they send.
        reply_timeout: The seconds that an agent's reply may take. By default that is fitted to the work.
        mask: Whether to hide the agents' models from the auctioneer.
        certificate: A file to write a proof of an auction's outcome to.
        checkpoint: A file to keep an auction's checked work in, and to carry on from.
        workers: The number of workers, on a private local Ray unless there is an address. By default the work runs in
            this process.
        address: The Ray cluster to run on.
        cluster: A `Cluster` that is kept open between solves.
        progress: A function that is called with a `Progress` a few times a second.

    Example:
        >>> result = distmech.solve(distmech.load("scenarios/trucks.yaml"), time_limit=60)
        >>> print(result.status, round(result.value, 2))
        optimal 155.79
    """
    if (scenario := as_model(model)) is None:
        raise InputError(f"solve takes a model, such as an Auction or what `load` returns, not {quoted(model)}")
    kind = kind_named(scenario.kind)
    solver = kind.solver()
    if method is not None and (not isinstance(method, str) or method not in solver.methods):
        raise unknown("method", method, solver.methods)
    for name, switch in {"payments": payments, "compare": compare, "mask": mask}.items():
        if not isinstance(switch, bool):
            raise InputError(f"{name} must be True or False, not {quoted(switch)}")
    for keyword, words, given in (
        ("misbehave", "misbehave", misbehave),
        ("reply_timeout", "the reply timeout", reply_timeout),
        ("mask", "mask", mask),
        ("certificate", "a certificate", certificate),
        ("checkpoint", "a checkpoint", checkpoint),
        ("compare", "compare", compare),
    ):
        if given and keyword not in kind.options:
            takers = [other.options[keyword] for other in all_kinds() if keyword in other.options]
            raise InputError(f"{words} is for {' and '.join(takers)}")
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {quoted(seed)}")
    if restarts is not None:
        restarts = as_count(restarts, "restarts", 1)
    gap = as_number(gap, "the gap", least=0)
    if time_limit is not None:
        time_limit = as_number(time_limit, "the time limit", least=0)
    if reply_timeout is not None:
        reply_timeout = as_number(reply_timeout, "the reply timeout", least=_LEAST_REPLY_TIMEOUT)
    options = Options(
        method=method or next(iter(solver.methods)),
        payments=payments,
        compare=compare,
        gap=gap,
        time_limit=time_limit,
        seed=int(seed),
        restarts=restarts,
        misbehave=as_named(misbehave or {}, "misbehave"),
        reply_timeout=reply_timeout,
        mask=mask,
        certificate=_path(certificate, "the certificate"),
        checkpoint=_path(checkpoint, "the checkpoint"),
    )
    began = time.perf_counter()
    prepared = solver.before(scenario, options) if solver.before else scenario
    if time_limit is not None:
        # The preparation counts against the limit.
        options = replace(options, time_limit=max(time_limit - (time.perf_counter() - began), 0.0))
    report, snapshot = progress, solver.snapshot
    if callable(report) and snapshot:
        progress = lambda each: report(snapshot(scenario, each))  # noqa: E731
    result: R = run(
        solver.run,
        prepared,
        options,
        workers=workers,
        address=address,
        cluster=cluster,
        progress=progress,
        preload=[solver.run.__module__],
    )
    if solver.after:
        result = solver.after(scenario, options, result)
    return result


def simulate(
    model: Model[Any] | MDP,
    result: Result,
    *,
    allocation: Any = None,
    rule: Any = None,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Simulation:
    """Play a result's policies many times, and give a `Simulation` of what they earn and use.

    After Ctrl-C the answer is from the runs so far.

    Args:
        model: The model that was solved.
        result: Its result.
        allocation: Your own allocation, to run beside the result's: `{agent: {resource: amount}}`, a data frame or the
            path of a table.
        rule: Your own way of acting, likewise: `{state: action}`, a data frame, the path of a table, or a function from
            `{agent: state}` and the step to `{agent: action}`.
        runs: The number of runs. By default it is 10,000, or fewer for a large model.
        steps: Where to cut runs that have no end of their own.
        seed: The same seed gives the same answer, on any number of workers.
        workers: As for `solve`.
        address: As for `solve`.
        cluster: As for `solve`.
        progress: As for `solve`.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> distmech.simulate(model, distmech.solve(model), runs=200).value.agrees
        True
    """
    from distmech.output.comparison import comparison_from
    from distmech.output.experiment import MOST_STEPS
    from distmech.output.simulate import DEFAULT_WORK, run_experiment, runs_within

    runs = None if runs is None else as_count(runs, "runs", 2)
    steps = None if steps is None else as_count(steps, "steps", 1)
    seed = as_count(seed, "the seed", 0)
    if steps is not None and steps > MOST_STEPS:
        raise TooLargeError(f"runs of {steps:,} steps were asked for, and the limit is {MOST_STEPS:,}")
    scenario = _model_behind(model, result)
    if not result._has_answer:
        lack = "is infeasible" if result.status is Status.INFEASIBLE else "has no answer"
        raise InputError(f"the result {lack}, so it has no policies to simulate")
    prepare = kind_named(scenario.kind).simulator().prepare
    paired = _paired(scenario, result, allocation, rule, steps)
    experiment = prepare(scenario, result, steps)
    runner = functools.partial(
        run, workers=workers, address=address, cluster=cluster, progress=progress, preload=[prepare.__module__]
    )
    comparison = None
    if paired is not None:
        runs = runs or runs_within(paired.experiment, DEFAULT_WORK)
        comparison = comparison_from(paired, run_experiment(paired.experiment, scenario.kind, runs, seed, runner))
        if comparison.runs < runs:  # Ctrl-C stopped it.
            runs = min(comparison.runs, experiment.fewest_runs)
    simulation = run_experiment(experiment, scenario.kind, runs or runs_within(experiment, DEFAULT_WORK), seed, runner)
    return replace(simulation, comparison=comparison)


def _paired(
    scenario: Model[Any], result: Result, allocation: object, rule: object, steps: int | None
) -> PairedExperiment | None:
    """The runs of the user's own plan beside the result's, if there is one."""
    from distmech.output.comparison import Alternative

    if allocation is None and rule is None:
        return None
    if (compare := kind_named(scenario.kind).simulator().compare) is None:
        raise InputError("an allocation or a rule of your own is for auctions and single MDPs")
    if not result._has_answer:
        raise InputError("the result has no plan to compare yours with")
    return compare(scenario, result, Alternative(allocation, rule, solve), steps)


def decide(
    model: Model[Any] | MDP,
    result: Result,
    states: Any,
    step: int = 0,
    *,
    stocks: Mapping[str, float] | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Say what each agent of a solved auction does now, given the states that the agents are in.

    Args:
        model: The auction that was solved.
        result: What `solve` or `load_result` returned for it.
        states: `{agent: state}`, or a data frame or a table's path with the columns `agent` and `state`. An agent with
            a `count` may have `{state: number}`, or several rows with a `count` column. A dispatcher must see every
            agent that is there in this step.
        step: The present step, counting from 0.
        stocks: What is left of each consumable. A dispatcher needs this after step 0.
        seed: For a randomised policy, which draws from this and the step. A dispatcher draws nothing.

    Returns:
        `{agent: action}`. An agent with a `count` has `{state: {action: number}}`. The action is None for an agent
        that is away in this step, or in a terminal state.

    Example:
        >>> rows = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]
        >>> press = Agent(MDP(rows, start="ok", horizon=4), needs={"fix": {"crew": 1}})
        >>> plant = Auction({"crew": Resource(1, per_step=True)}, {"north": press, "south": press})
        >>> decide(plant, solve(plant), {"north": "ok", "south": "worn"}, step=2)
        {'north': 'run', 'south': 'fix'}
    """
    return decisions(model, result, states, step, stocks, seed).actions


def decisions(
    model: object, result: object, states: object, step: int, stocks: Mapping[str, float] | None, seed: int
) -> ChosenActions:
    """What `decide` gives, and the same as a table."""
    scenario = _model_behind(model, result, check=False)
    assert isinstance(result, Result)
    if (decider := kind_named(scenario.kind).decider()) is None:
        raise InputError(f"`decide` is for auctions and MDPs, and this scenario's kind is {quoted(scenario.kind)}")
    if not result._has_answer:
        raise InputError("the result has no answer, so there is nothing to decide by")
    return decider(scenario, result, states, as_count(step, "the step", 0), stocks, as_count(seed, "the seed", 0))


def write_report(
    model: Model[Any] | MDP,
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    allocation: Any = None,
    rule: Any = None,
    runs: int | None = None,
    seed: int = 0,
    include: Iterable[Answer] = (),
) -> None:
    """Write one HTML page about a result, which needs no network and no other file.

    Args:
        model: The model that was solved.
        result: Its result.
        path: The file to write.
        title: The page's title.
        allocation: Your own allocation to compare with, as for `simulate`.
        rule: Your own rule to compare with, as for `simulate`.
        runs: The number of runs in the page's simulation. By default it is a brief one, and 0 leaves it out.
        seed: The seed of that simulation.
        include: What `explain`, `sweep` and `evaluate` returned, to add to the page. An auction that is quick to
            explain is explained anyway.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> distmech.write_report(model, distmech.solve(model), "trucks.html", title="Trucks", runs=100)
    """
    from distmech.output.answer_pages import answer_section
    from distmech.output.page import compared_section, simulation_sections, write_page

    if title is not None and not isinstance(title, str):
        raise InputError(f"the title must be text, not {quoted(title)}")
    if runs is not None and as_count(runs, "runs", 0) > 0:
        runs = as_count(runs, "runs, unless 0,", 2)
    seed = as_count(seed, "the seed", 0)
    scenario = _model_behind(model, result)
    kind = kind_named(scenario.kind)
    view = kind.page()
    headline = view.headline(scenario, result) if result._has_answer else {}
    sections = list(view.sections(scenario, result)) if result._has_answer else []
    sections += map(answer_section, _answers_for(scenario, result, include))
    if (paired := _paired(scenario, result, allocation, rule, None)) is not None:
        sections.insert(0, compared_section(paired, scenario.kind, runs, seed))
    if result._has_answer and runs != 0:
        prepare = functools.partial(kind.simulator().prepare, scenario, result, None)
        sections += simulation_sections(prepare, scenario.kind, runs, seed)
    sections += view.appendix(result) if result._has_answer else ()
    write_page(
        path,
        result,
        sections,
        subject=view.title,
        title=title,
        headline=headline,
        proved=view.verdict(result),
        warnings=view.warnings(scenario, result) if result._has_answer else (),
    )


def _answers_for(scenario: Model[Any], result: Result, include: object) -> list[Answer]:
    included = [include] if isinstance(include, Answer) else as_list(include, "include")
    for each in included:
        if not isinstance(each, Answer):
            raise InputError(f"include takes what `explain`, `sweep` and `evaluate` return, not {quoted(each)}")
    if (questions := kind_named(scenario.kind).questions()) is None:
        if included:
            raise InputError("only the report on an auction can include answers")
        return []
    return questions.for_report(scenario, result, included)


def _model_behind(model: object, result: object, *, check: bool = True) -> Model[Any]:
    """The model, once it is clear that the result is one of it. Without `check`, only their kinds are compared."""
    if (scenario := as_model(model)) is None:
        raise InputError(f"expected a model, such as what `load` returns, not {quoted(model)}")
    if not isinstance(result, Result):
        raise InputError(f"expected a result, such as what `solve` or `load_result` returns, not {quoted(result)}")
    with located(MISMATCH):
        if result.kind != scenario.kind:
            raise InputError(f"its kind is {quoted(result.kind)}, and the scenario's is {quoted(scenario.kind)}")
        if check and (result._has_answer or result.status is Status.OPTIMAL):
            kind_named(scenario.kind).simulator().check(scenario, result)
    return scenario


def _path(path: object, what: str) -> Path | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {quoted(path)}")
    return None if path is None else Path(os.path.abspath(path))
