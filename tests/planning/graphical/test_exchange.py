"""The order of the messages, and what happens when replies are late, wrong or lost, or time runs out."""

import dataclasses
import os
import signal

import numpy as np
import pytest

from distmech import Status, domains, solve
from distmech.core.options import Options
from distmech.planning.graphical.iteration import ValuesReply, solve_all
from distmech.planning.graphical.solve import run_graphical
from distmech.runtime import run
from distmech.runtime.in_process import InProcessPool
from tests.planning.controls import CtrlC
from tests.planning.graphical.flat import Flat
from tests.planning.graphical.models import sharing_model, wild_model

OPTIONS = Options(method="topological")


def choosers(job):
    return [mover.name for problem in job.args[0] for mover in problem.choosers]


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
    assert (result.status, result.stats.replies_rejected) == (Status.OPTIMAL, 6)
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


def test_a_killed_actors_work_is_redone(cluster, tmp_path):
    def die_once(problems, *rest):
        if problems[0].blocks[0][0].name == "agent2" and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return solve_all(problems, *rest)

    def main(pool, control, model):
        def submit(job, submit=pool.submit):
            object.__setattr__(job, "task", die_once)
            submit(job)

        pool.submit = submit
        return run_graphical(pool, control, model, OPTIONS)

    model = domains.tree(depth=3)
    result = run(main, model, cluster=cluster)
    assert (result.status, result.stats.replies_rejected) == (Status.OPTIMAL, 1)
    assert [each.policy for each in result.agents.values()] == [each.policy for each in solve(model).agents.values()]
