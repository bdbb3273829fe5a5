"""The suite `families` reports every family, judges rows by its targets, and gives GCG the right blocks."""

import math
import sys

import numpy as np
import pytest

from distmech import DistmechError, InputError, bench, domains
from distmech.auction.agents.held.allocation_program import allocation_program
from distmech.bench.contests import Comparison, check_agreement
from distmech.bench.families import FAMILIES, _Contest
from distmech.bench.gcg import GCG_VARIABLE, dec_lines, find_gcg, last_standing, run_gcg
from distmech.bench.plot import draw
from distmech.bench.solvers import Instance, Run, held_blocks, run_distmech
from distmech.core.result import Moment

PATROL = Instance("patrol", {"agents": 3, "sites": 4})


def test_the_quick_suite_agrees_with_the_peers_on_every_family(monkeypatch):
    monkeypatch.delenv(GCG_VARIABLE, raising=False)
    report = bench.run("families", quick=True)
    seconds, values, *_ = report.tables
    assert [row["instance"].partition(",")[0] for row in values.rows] == list(FAMILIES)
    assert all(row["distmech"] == pytest.approx(row["SCIP"], rel=1e-5) != 0 for row in values.rows)
    assert "GCG did not run" in seconds.title
    assert all(row["GCG"] is None for row in seconds.rows)
    assert all(math.isfinite(finding.measured) for finding in report.findings)
    assert draw(report, "png").startswith(b"\x89PNG")


def test_every_full_size_builds():
    for family, sizes in FAMILIES.items():
        assert all(getattr(domains, family)(**size).agents for size in sizes.values())


@pytest.mark.parametrize(
    ("ours", "peer", "met"),
    [
        (Run(1.9, 100, 100), Run(1, 100, 100), True),
        (Run(2.1, 100, 100), Run(1, 100, 100), False),
        (Run(0.1, 100, 100), Run(0.01, 100, 100), True),
        (Run(15, 100, 100.1), Run(14, 100, 100), False),
        (Run(15, 100, 100.1), Run(15, 90, 110), True),
        (Run(15, 100, 101), Run(15, 90, 110), False),
        (Run(15, 100, math.inf), Run(15, 90, math.inf), False),
    ],
)
def test_a_row_is_judged_against_the_best_peer(ours, peer, met):
    useless = Run(15, -math.inf, math.inf)
    assert _Contest("slots", Comparison(ours, useless, useless, peer), None).met == met


def test_a_cost_is_good_within_a_hundredth_of_the_final_one():
    standings = [(0, None, None), (1, -102, -50), (2, -100.5, -99), (3, -100, -99.95)]
    ours = Run(4, -100, -100, tuple(Moment(seconds=at, value=value, bound=bound) for at, value, bound in standings))
    assert _Contest("upkeep", Comparison(ours, ours, ours), None).good_at == 2
    assert (ours.seconds_to_gap(0.001), ours.seconds_to_gap(0)) == (3, math.inf)


def test_a_contradiction_names_both_solvers():
    with pytest.raises(DistmechError, match="GCG found 101, and distmech proved at most 100"):
        check_agreement(PATROL, {"distmech": Run(1, 100, 100), "GCG": Run(1, 101, 105)})


def test_gcgs_blocks_share_no_column():
    blocks, supply = held_blocks(PATROL.build())
    matrix = allocation_program(blocks, supply).matrix.toarray()
    text = " ".join(dec_lines(list(map(str, range(len(matrix)))), [len(each.program.row_upper) for each in blocks]))
    own, master = text.split("MASTERCONSS")
    used = [matrix[list(map(int, block.split()[1:]))].any(axis=0) for block in own.split(" BLOCK ")[1:]]
    assert (len(used), len(master.split())) == (3, 4)
    assert (np.sum(used, axis=0) == 1).all()


def test_a_crashed_gcg_keeps_what_its_log_shows():
    head = "  time | node  |mcuts|  dualbound   | primalbound  |  deg   |  gap   \n"
    first = "   0.0s|     1 |   0 |-2.160100e+02 |      --      |   --   |    Inf \n"
    second = "*r 0.7s|     1 |   0 |-2.148692e+02 | 1.773784e+01 |  44.98%|  21.14%\n"
    assert last_standing(head) == (-math.inf, math.inf)
    assert last_standing(head + first) == (-math.inf, 216.01)
    assert last_standing(head + first + second + "   0.9s|     1 |   0 |-2.1") == (-17.73784, 214.8692)


@pytest.mark.parametrize(("python", "message"), [("no-such-python", "cannot run"), (sys.executable, "cannot import")])
def test_a_python_without_gcg_is_refused(monkeypatch, python, message):
    monkeypatch.setenv(GCG_VARIABLE, python)
    with pytest.raises(InputError, match=f"{GCG_VARIABLE}.*{message}"):
        bench.run("families", quick=True)


def test_gcg_solves_the_same_problem():
    if (python := find_gcg()) is None:
        pytest.skip(f"{GCG_VARIABLE} is not set")
    peer = run_gcg(python, PATROL, 60)
    assert peer.proved
    assert peer.value == pytest.approx(run_distmech(PATROL, 60).value, rel=1e-5)
