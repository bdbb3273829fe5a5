"""The order of the messages, and what happens when replies are late, wrong or lost, or time runs out."""

import dataclasses
import os
import signal
import time

import numpy as np
import pytest
from rich.console import Console

from distmech import Status, domains, load_result, save, solve
from distmech.core.options import Options
from distmech.planning.graphical.hosting import answer
from distmech.planning.graphical.iteration import ValuesReply
from distmech.planning.graphical.solve import run_graphical
from distmech.planning.graphical.terminal import display
from distmech.runtime import run
from distmech.runtime.in_process import InProcessPool
from tests.planning.controls import CtrlC
from tests.planning.graphical.flat import Flat
from tests.planning.graphical.models import sharing_model, wild_model

OPTIONS = Options(method="topological")


def choosers(job):
    queries = job.args[-1].queries
    return [name for query in queries for name in query.blocks[0] if name not in query.policies]


def test_a_slow_agent_holds_up_only_its_descendants():
    class Slow(InProcessPool):
        size, ended = 8, ()

        def collect(self, timeout):
            for job in [job for job in self._waiting if choosers(job) == ["agent2"]]:
                self._waiting[job] = self._waiting.pop(job)
            (done,) = super().collect(timeout)
            self.ended += tuple(choosers(done.job))
            return [done]

    pool, control, model = Slow(), CtrlC(), domains.tree(depth=4)
    result = run_graphical(pool, control, model, OPTIONS)
    assert pool.ended[:9] == tuple(f"agent{k}" for k in (1, 3, 6, 7, 12, 13, 14, 15, 2))
    assert result.agents == solve(model).agents
    assert (control.latest.done, control.latest.total) == (15, 15)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda reply: ValuesReply(reply.values * 1.0001, True),
        lambda reply: ValuesReply(np.zeros_like(reply.values), True),
        lambda reply: ValuesReply(reply.values * np.nan, True),
        lambda reply: ValuesReply(reply.values[1:], True),
        lambda reply: ValuesReply(reply.values, False),
        lambda reply: "nonsense",
    ],
)
def test_wrong_replies_are_rejected_and_change_nothing(spoil):
    class Lying(InProcessPool):
        def collect(self, timeout):
            return [dataclasses.replace(done, value=list(map(spoil, done.value))) for done in super().collect(timeout)]

    model = domains.tree(depth=2)
    result = run_graphical(Lying(), CtrlC(), model, OPTIONS)
    assert (result.status, result.stats.replies_rejected) == (Status.OPTIMAL, 3)
    # After the three tries for the root, the only actor is trusted no more.
    assert [(fault.actor, fault.node, fault.agents, fault.times) for fault in result.faults] == [
        (0, "local", ("agent1",), 3)
    ]
    assert result.agents == solve(model).agents


@pytest.mark.parametrize("after", [0, 5, 20, 60, 120])
@pytest.mark.parametrize(
    "model",
    [
        domains.acyclic(agents=4, seed=1),
        domains.chain(agents=3, social=True),
        sharing_model(0, {"a": "", "b": "a"}, {"a": "b"}),
        domains.assembly(agents=2, discount=0.9),
    ],
    ids=["acyclic", "social", "hierarchy", "team"],
)
def test_after_ctrl_c_every_agent_has_a_policy_and_a_true_value(model, after):
    result, flat = run_graphical(InProcessPool(), CtrlC(after), model, OPTIONS), Flat(model)
    if result.status is not Status.FEASIBLE:
        assert after > 20
        assert result.agents == solve(model).agents
    for name, outcome in result.agents.items():
        assert outcome.value == pytest.approx(flat.value(name, result), abs=4 * (outcome.value_error or 0) + 1e-6)
        assert (outcome.value_error or 0) < 0.02 * abs(result.value)
    if model.objective == "social" and after:
        assert result.bound >= flat.best(flat.names, flat.names)


@pytest.mark.parametrize("seed", range(8))
def test_with_no_time_the_values_are_simulated(seed):
    model = dataclasses.replace(wild_model(seed, cycles=True), discount=0.8)
    result, flat = solve(model, time_limit=0), Flat(model)
    assert (result.status, result.bound, result.equilibrium) == (Status.FEASIBLE, None, None)
    assert {outcome.plans for outcome in result.agents.values()} == {"unfinished"}
    assert result.value == pytest.approx(flat.best(flat.names, [], result), abs=4 * result.value_error + 1e-9)
    assert result.agents == solve(model, time_limit=0).agents


def test_workers_give_the_same_answer_in_fewer_jobs_than_agents(cluster):
    tree = domains.tree(depth=3, branching=8, reward_edges=0.3)
    for model in domains.assembly(agents=3), tree:
        result = solve(model, cluster=cluster)
        for ours, theirs in zip(result.agents.values(), solve(model).agents.values(), strict=True):
            assert (ours.policy, ours.value) == (theirs.policy, pytest.approx(theirs.value, rel=1e-9))
    assert (result.stats.workers, result.stats.lps_verified) == (2, len(tree.agents))
    assert result.stats.messages / 2 < len(tree.agents)


def test_a_model_is_sent_once_and_holds_only_what_its_problems_need():
    class Recording(InProcessPool):
        size, arrivals, asked = 3, (), ()

        def submit(self, job):
            _, handover, _, request = job.args
            agents, models = handover.arrivals or ((), ())
            self.arrivals += tuple(zip(agents, models, strict=True))
            self.asked += tuple((query.agent, job.prefer) for query in request.queries)
            super().submit(job)

    for model in domains.tree(depth=3), domains.assembly(agents=3):
        pool, names = Recording(), list(model.agents)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("distmech.runtime.dispatcher._SECONDS_WORTH_A_MOVE", np.inf)
            result = run_graphical(pool, CtrlC(), model, OPTIONS)
        assert sorted(agent for agent, _ in pool.arrivals) == list(range(len(names)))
        assert len(set(pool.asked)) == len(names)
        assert len({actor for _, actor in pool.asked}) > 1
        for agent, local in pool.arrivals:
            name, outcome = names[agent], result.agents[names[agent]]
            assert set(local.movers) == {name, *outcome.depends_on}
            assert {term.owner for term in local.terms} <= {name, *(outcome.team if agent == 0 else ())}
    assert len(pool.asked) > len(names)


def with_trouble(trouble, marker):
    """A solve in which the actor that is first asked about agent2 has this trouble."""

    def troubled(hosted, request):
        replies = answer(hosted, request)
        if any(query.agent == 1 for query in request.queries) and not marker.exists():
            marker.touch()
            if trouble == "dies":
                os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(600 * (trouble == "hangs"))
            return [ValuesReply(1.01 * reply.values, True) for reply in replies]
        return replies

    return solving_with(troubled)


def solving_with(stand_in, options=OPTIONS):
    """The planner, with actors that run this in place of `answer`."""

    def main(pool, control, model):
        from distmech.planning.graphical import exchange

        exchange.answer = stand_in
        try:
            return run_graphical(pool, control, model, options)
        finally:
            exchange.answer = answer

    return main


@pytest.mark.parametrize(
    ("trouble", "condition"), [("dies", "no reply"), ("hangs", "no reply in time"), ("lies", "dual feasibility")]
)
def test_a_faulty_actor_is_named_and_its_work_is_redone(cluster, tmp_path, capsys, trouble, condition):
    model = domains.tree(depth=3)
    result = run(with_trouble(trouble, tmp_path / "happened"), model, cluster=cluster)
    assert (result.status, result.stats.replies_rejected + result.stats.replies_lost) == (Status.OPTIMAL, 1)
    for ours, theirs in zip(result.agents.values(), solve(model).agents.values(), strict=True):
        assert (ours.policy, ours.value) == (theirs.policy, pytest.approx(theirs.value, rel=1e-12))
    (fault,) = result.faults
    assert (fault.condition, fault.times, "agent2" in fault.agents) == (condition, 1, True)
    assert len(fault.node) > 20
    save(result, tmp_path / "result.json")
    assert load_result(tmp_path / "result.json").faults == result.faults
    Console(width=300).print(*display(result, None))
    assert f"Actor {fault.actor} on node {fault.node[:8]}" in capsys.readouterr().out


def test_at_the_time_limit_an_actor_sends_what_it_has_reached(cluster):
    def until_the_limit(hosted, request):
        end, replies = time.monotonic() + request.seconds, answer(hosted, request)
        time.sleep(max(end - time.monotonic(), 0))
        return [ValuesReply(reply.values, False) for reply in replies]

    model = domains.chain(agents=3, social=True)
    solve(domains.tree(depth=3), cluster=cluster)  # The actors are then ready.
    result = run(solving_with(until_the_limit, dataclasses.replace(OPTIONS, time_limit=2)), model, cluster=cluster)
    assert (result.status, result.faults, result.stats.lps_verified) == (Status.FEASIBLE, (), 1)
    assert result.bound == pytest.approx(solve(model).value)
