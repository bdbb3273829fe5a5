import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from distmech.optimize import running
from distmech.optimize.certificate import check_claim
from distmech.optimize.highs import Simplex, solve_integer
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Abandoned, Watcher, heeding, is_still_running
from distmech.optimize.search import Stopped

BESIDE_HIGHS = """
import threading
import highspy
import distmech

def theirs():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 3)
    x = highs.addIntegral(0, 10)
    highs.addConstr(2 * x <= 7)
    highs.maximize(x)
    assert highs.getObjectiveValue() == 3

def ours():
    model = distmech.domains.delivery(agents=3, resources=3, grid=3)
    for method in "compact", "central":
        assert distmech.solve(model, method=method).status == "optimal"

def together():
    done, solved = threading.Event(), []
    def repeat():
        while not done.wait(0.001):
            solved.append(False)
            theirs()
            solved[-1] = True
    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        ours()
    finally:
        done.set()
    thread.join()
    assert solved and all(solved)
"""


@pytest.mark.parametrize("order", ["theirs(); ours(); theirs()", "ours(); together(); theirs(); ours()"])
def test_a_program_may_use_highs_on_several_threads_before_after_and_beside_us(order):
    script = BESIDE_HIGHS.replace("import distmech", "import distmech.domains") + order
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert child.returncode == 0, child.stderr


class Interrupted:
    """A monitor on which Ctrl-C has been pressed."""

    seconds_left = np.inf

    def __init__(self, error=Stopped):
        self.error = error

    def tick(self):
        raise self.error


def dense_program(size):
    random, ones = np.random.default_rng(0), np.ones(size)
    return LinearProgram(
        objective=1 + random.random(size) / 100,
        matrix=sp.csr_array(random.random((size, size))),
        row_lower=-np.inf * ones,
        row_upper=size / 20 * ones,
        lower=0 * ones,
        upper=ones,
        implied_upper=ones,
        integer=ones > 0,
    )


@pytest.mark.parametrize("interior", [False, True])
def test_a_solve_heeds_the_monitor_and_can_then_be_taken_up_again(interior, monkeypatch):
    monkeypatch.setattr(running, "_POLL_SECONDS", 0)
    program = replace(dense_program(300), interior=interior)
    simplex = Simplex(program)
    with pytest.raises(Stopped):
        simplex.solve(monitor=Interrupted())
    assert check_claim(program, program.lower, program.upper, simplex.solve()) > 0


def test_a_task_that_was_given_seconds_heeds_ctrl_c_and_one_that_was_not_runs_to_the_end():
    program = dense_program(200)
    with heeding(Interrupted()):
        with pytest.raises(Stopped):
            Simplex(program).solve(np.inf)
        assert Simplex(program).solve().primal.any()


def test_an_error_in_the_monitor_reaches_the_caller():
    with pytest.raises(KeyboardInterrupt):
        Simplex(dense_program(200)).solve(monitor=Interrupted(KeyboardInterrupt))


def test_an_integer_program_that_is_stopped_leaves_its_gap_open():
    program = dense_program(200)
    answer = solve_integer(program, gap=0, monitor=Interrupted())
    assert answer.bound > (0 if answer.primal is None else program.objective @ answer.primal)


def test_a_solver_that_will_not_stop_is_left_behind(monkeypatch):
    monkeypatch.setattr(running, "_GRACE_SECONDS", 0)
    release = threading.Event()
    try:
        with pytest.raises(Abandoned):
            Watcher(Interrupted().tick, apart=True).run(release.wait)
        assert is_still_running()
    finally:
        release.set()


def test_a_simplex_whose_solver_was_left_behind_gets_a_new_one(monkeypatch):
    def abandon(*arguments, **keywords):
        raise Abandoned

    program = dense_program(20)
    simplex, closed = Simplex(program), np.arange(10)
    simplex.bound_columns(closed, np.zeros(10), np.zeros(10))
    with monkeypatch.context() as patch:
        patch.setattr("distmech.optimize.highs.run", abandon)
        with pytest.raises(Stopped):
            simplex.solve()
    assert check_claim(program, program.lower, np.repeat([0.0, 1.0], 10), simplex.solve()) > 0
