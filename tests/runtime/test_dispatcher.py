"""Agents live in one actor each, and move when it fails or when another is idle."""

import os
import threading
import time

import numpy as np
import pytest

from distmech.optimize.certificate import Condition, require
from distmech.runtime import run
from distmech.runtime.dispatcher import AgentTask, Dispatcher
from distmech.runtime.in_process import InProcessPool
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

NAMES = list("abcdef")


class Numbers:
    """Each agent's model is a number. As a group it keeps them all, and as a host only those that it was sent."""

    def __init__(self, known=()):
        self.known, self.host = dict(known), Numbers

    def models(self, agents):
        return [self.known[agent] for agent in agents.tolist()]

    def admit(self, agents, models):
        self.known |= dict(zip(agents.tolist(), models, strict=True))

    def dismiss(self, agents):
        for agent in agents.tolist():
            del self.known[agent]


def squares(hosted, request):
    agents, trouble, where = request
    if os.getpid() == where:
        if trouble == "dies":
            os._exit(1)
        time.sleep({"hangs": 600, "dawdles": 0.15 * len(agents)}.get(trouble, 0))
    off = trouble == "lies" and os.getpid() == where
    return [hosted.known[agent] ** 2 + off for agent in agents], os.getpid(), sorted(hosted.known)


def rounds(pool, control, trouble):
    """Three rounds, with trouble in the second for the actor of the first agent. Each gives its replies by agent."""
    dispatcher = Dispatcher(pool, Monitor(control, None), Roster(NAMES, {}), timeout=2)
    group, every, history, where = Numbers(enumerate(range(10, 16))), np.arange(6), [], None

    def task(agents, request):
        def check(reply, strict):
            require(reply[0] == [(10 + agent) ** 2 for agent in agents], Condition.DUAL)
            return reply[1:]

        return AgentTask(squares, group, agents, lambda generation: request, check, 1.0)

    for turn in range(3):
        dispatcher.batches(every, np.ones(6, np.intp), squares)
        # The test says how long the work seems to take, so that a busy machine moves nobody.
        dispatcher._seconds = lambda task, slow=(trouble, turn) == ("dawdles", 1): 0.1 * slow
        tasks = [task(every[[at]], ([at], trouble if turn == 1 else None, where)) for at in range(6)]
        history.append(dispatcher.run(tasks))
        where = history[0][0][0]
    return history, dispatcher.faults, pool.traffic.messages


def test_each_model_goes_to_one_actor_only(cluster):
    history, faults, _ = run(rounds, None, cluster=cluster, preload=[__name__])
    assert [held for _, held in history[2]] == [[0, 1, 2]] * 3 + [[3, 4, 5]] * 3
    assert [process for process, _ in history[0]] == [process for process, _ in history[2]]
    assert not faults


def test_without_workers_one_actor_hosts_them_all():
    history, faults, messages = run(rounds, None)
    assert (history[2][0], faults, messages) == ((os.getpid(), list(range(6))), (), 0)


@pytest.mark.parametrize(
    ("trouble", "condition"), [("dies", "no reply"), ("hangs", "no reply in time"), ("lies", "dual feasibility")]
)
def test_the_agents_of_a_faulty_actor_move_and_it_is_named(cluster, trouble, condition):
    history, (fault,), _ = run(rounds, trouble, cluster=cluster, preload=[__name__])
    assert (fault.actor, fault.condition, fault.agents) == (0, condition, ("a", "b", "c"))
    assert len(fault.node) > 20
    assert {process for process, _ in history[2]} == {history[0][5][0]}


def test_an_idle_actor_takes_agents_over_and_the_other_forgets_them(cluster):
    history, faults, _ = run(rounds, "dawdles", cluster=cluster, preload=[__name__])
    slow, quick = history[0][0][0], history[0][5][0]
    assert [process for process, _ in history[1]][::2] == [slow, quick, quick]
    assert 2 not in history[2][0][1]
    assert not faults


def test_replies_that_come_together_are_checked_on_threads_and_a_wrong_one_is_asked_again():
    class Hasty(InProcessPool):
        size = 3

        def collect(self, timeout):
            return [done for _ in range(3) for done in InProcessPool.collect(self, timeout)]

    threads, lies = set(), [False, True]

    def task(group, agent):
        def check(reply, strict):
            threads.add(threading.current_thread())
            require(reply == agent, Condition.DUAL)
            return reply

        def solve(hosted, request):
            return agent + (agent == 1 and lies.pop())

        return AgentTask(solve, group, np.array([agent]), lambda generation: None, check, 1.0, checked_apart=True)

    def main(_, control):
        dispatcher = Dispatcher(Hasty(), Monitor(control, None), Roster(NAMES, {}))
        group = Numbers(enumerate(range(3)))
        return dispatcher.run([task(group, agent) for agent in range(3)]), dispatcher.faults

    answers, (fault,) = run(main)
    assert (answers, fault.condition, fault.agents) == ([0, 1, 2], Condition.DUAL, ("b",))
    assert threads - {threading.current_thread()}
