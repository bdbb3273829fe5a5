"""From a graphical model to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from distmech.core.errors import located
from distmech.core.gate import Claim, Evidence, Stop, certify, certify_equilibrium
from distmech.core.options import Options
from distmech.core.result import Stats, Status
from distmech.planning.graphical.agenda import Agenda
from distmech.planning.graphical.exchange import Exchange
from distmech.planning.graphical.model import OBJECTIVES, Graphical, GraphicalOutcome, GraphicalResult
from distmech.planning.graphical.playing import simulate, stopgap
from distmech.planning.graphical.policy import GraphicalPolicy
from distmech.planning.graphical.problem import PolicyTable
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

METHODS = ("topological",)


def run_graphical(pool: Pool, control: Control, model: Graphical, options: Options) -> GraphicalResult:
    dispatcher = Dispatcher(pool, Monitor(control, options.time_limit), Roster(list(model.agents), {}))
    agendas = [Agenda(model, model.objective, options.gap)]
    if options.compare:
        (other,) = set(OBJECTIVES) - {model.objective}
        with located(f"comparing with the objective {other!r}"):
            agendas.append(Agenda(model, other, options.gap))
    results = []
    for agenda, phase in zip(agendas, ("planning", "comparing"), strict=False):
        dispatcher.monitor.phase = phase
        result = _planned(dispatcher, agenda, options)
        work = {"stats": dispatcher.record()["stats"], "faults": dispatcher.faults}
        results.append(dataclasses.replace(result, **work))
    return dataclasses.replace(results[0], **work, comparison=results[1] if options.compare else None)


def _planned(dispatcher: Dispatcher, agenda: Agenda, options: Options) -> GraphicalResult:
    """Values that are each accurate enough may cancel in a sum. Then all are worked out again, with more care."""
    Exchange(dispatcher, agenda).run()
    result = _result(agenda, options, dispatcher.monitor.stop)
    if result.status is not Status.APPROXIMATE:
        return result
    agenda = Agenda(agenda.model, agenda.objective, options.gap)
    Exchange(dispatcher, agenda, careful=True).run()
    return _result(agenda, options, dispatcher.monitor.stop) if _is_complete(agenda) else result


def _is_complete(agenda: Agenda) -> bool:
    agents = agenda.record.agents.values()
    return not any(each.pending or (agenda.objective == "own" and each.gain is None) for each in agents)


def _total(shares: Sequence[Evidence]) -> Evidence:
    return Evidence(
        value=math.fsum(each.value or 0.0 for each in shares),
        error=math.fsum(each.error for each in shares),
        magnitude=math.fsum(each.magnitude for each in shares),
        bound=math.fsum(each.bound for each in shares),
        least_reward=min((each.least_reward for each in shares if each.least_reward), default=0.0),
    )


def _claim(agenda: Agenda, value: float, bound: float, gap: float, stop: Stop | None) -> Claim:
    """Selfish agents have no common optimum. Each plan must be a best reply, and each agent's value accurate."""
    record = agenda.record
    if not _is_complete(agenda):
        return certify(Evidence(value=value, error=math.inf, magnitude=0.0, bound=bound, stop=stop), gap)
    if agenda.objective == "social":
        shares = [share for agent in record.agents.values() for share in agent.shares]
        return certify(dataclasses.replace(_total(shares), value=value, bound=bound), gap)
    status, reason = certify_equilibrium(record.plans, gap)
    if status is Status.OPTIMAL:
        status, reason = certify_equilibrium({name: _total(each.shares) for name, each in record.agents.items()}, gap)
    return Claim(status=status, value=value + 0.0, bound=max(bound, value) + 0.0, reason=reason)


def _equilibrium(agenda: Agenda, gap: float) -> bool | None:
    agents = agenda.record.agents
    if any(each.gain for each in agents.values()):
        return False
    replies = {name: each.reply for name, each in agents.items() if each.reply}
    return True if len(replies) == len(agents) and certify_equilibrium(replies, gap)[0] is Status.OPTIMAL else None


def _result(agenda: Agenda, options: Options, stop: Stop | None) -> GraphicalResult:
    model, record = agenda.model, agenda.record
    for name, part in model.tables.items():
        if name not in record.policies:
            record.policies[name] = stopgap(name, part, model.discount)
    values: dict[str, tuple[float, float | None]] = {
        name: (_total(each.shares).value or 0.0, None) for name, each in record.agents.items()
    }
    unvalued = {number: name for number, name in enumerate(model.agents) if record.agents[name].pending}
    value_error = None
    if unvalued:
        estimate = simulate(model, record.policies, options.seed)
        values |= {name: estimate.of([number]) for number, name in unvalued.items()}
        value_error = estimate.of(list(unvalued))[1]
    agents = {name: _outcome(agenda, name, *values[name]) for name in model.agents}

    value, bound = math.fsum(each.value for each in agents.values()), math.inf
    if len(record.upper_bounds) == len(agenda.stages) and (agenda.objective == "social" or not unvalued):
        # Under "social" every term is in some stage's upper bound, even one that its owner valued apart.
        bound = math.fsum(record.upper_bounds.values()) + (record.apart if agenda.objective == "own" else 0.0)
    return GraphicalResult(
        **_claim(agenda, value, bound, options.gap, stop),
        stats=Stats(seconds=0.0),
        value_error=value_error,
        objective=agenda.objective,
        equilibrium=_equilibrium(agenda, options.gap),
        agents=agents,
    )


def _outcome(agenda: Agenda, name: str, value: float, value_error: float | None) -> GraphicalOutcome:
    model, stage = agenda.model, agenda.stage_of[name]
    agent, choices = agenda.record.agents[name], agenda.record.policies[name]
    depends_on = tuple(other for other in choices.agents if other != name)
    return GraphicalOutcome(
        value=value + 0.0,
        value_error=value_error,
        gain=agent.gain,
        plans=agent.plans,
        team=tuple(other for other in stage.members if other != name),
        step=stage.step,
        transition_parents=model.transition_parents(name),
        reward_parents=model.reward_parents(name),
        depends_on=depends_on,
        policy=_policy(model, (name, *depends_on), choices),
    )


def _policy(model: Graphical, watched: tuple[str, ...], choices: PolicyTable) -> GraphicalPolicy:
    """The choices as actions, with the axes of `watched`, whose first is the policy's owner."""
    part = model.tables[watched[0]]
    table = choices.table.transpose([choices.agents.index(name) for name in watched])
    if (part.action_of != np.arange(len(part.action_of))[:, None]).any():
        actions = part.action_of.T.astype(np.min_scalar_type(len(part.actions) - 1))
        table = np.stack([in_state[chosen] for in_state, chosen in zip(actions, table, strict=True)])
    return GraphicalPolicy({name: model.tables[name].states for name in watched}, part.actions, table)
