import re
import shutil
import subprocess
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest
import scipy.sparse as sp

import distmech
from distmech.auction.files.mps import export_mps, mps_lines
from distmech.auction.model import Agent, Auction, Bid, Bidder, Resource
from distmech.mdp.model import MDP
from distmech.optimize.program import LinearProgram

SCENARIOS = Path(__file__).parents[3] / "scenarios"
WORLD = MDP([("a b", "né", "a_b", 1, 3), ("a_b", "né", "a b", 1, 1)], start="a b", discount=0.9, idle=0)
MIXED = Auction(
    {"the van": Resource(1), "燃料": Resource(6, consumable=True), "unwanted": Resource(0)},
    {
        "$x y": Agent(WORLD, needs={"né": {"the van": 1}}, consumes={"né": {"燃料": 1}}),
        "*x y": Bidder([Bid({"the van": 1}, 9), Bid({"燃料": 2}, 5)]),
    },
)


def optima(path):
    highs, scip = highspy.Highs(), pyscipopt.Model()
    highs.silent()
    scip.hideOutput()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    scip.readProblem(str(path))
    scip.optimize()
    return [highs.getObjectiveValue(), scip.getObjVal()]


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("name", ["trucks.yaml", "building-sites.yaml", None])
def test_highs_and_scip_find_our_optimum(tmp_path, name, minimize):
    auction = distmech.load(SCENARIOS / name) if name else MIXED
    export_mps(auction, tmp_path / "a.mps", minimize=minimize)
    value = distmech.solve(auction, payments=False).value
    assert optima(tmp_path / "a.mps") == pytest.approx([-value if minimize else value] * 2, rel=1e-5)


def optimum_in(solver, path):
    if shutil.which(solver) is None:
        pytest.skip(f"{solver} is not installed")
    answer = path.with_suffix(".txt")
    options = [path, "solve", "solution", answer] if solver == "cbc" else ["--freemps", path, "-o", answer]
    subprocess.run([solver, *options], check=True, capture_output=True)
    found = re.search(r"^Optimal - objective value (\S+)|OPTIMAL\nObjective: .* = (\S+)", answer.read_text())
    return float(found[1] or found[2])


@pytest.mark.parametrize("solver", ["cbc", "glpsol"])
@pytest.mark.parametrize("name", ["trucks.yaml", "building-sites.yaml", "ferries.yaml", "mixed", "long names", "lone"])
def test_cbc_and_glpk_find_our_optimum_in_the_minimising_file(tmp_path, name, solver):
    long_names = Auction(MIXED.resources, {"x" * 300 + key: agent for key, agent in MIXED.agents.items()})
    auction = {"mixed": MIXED, "long names": long_names, "lone": WORLD}.get(name) or distmech.load(SCENARIOS / name)
    export_mps(auction, tmp_path / "a.mps", minimize=True)
    value = distmech.solve(auction, payments=False).value
    assert optimum_in(solver, tmp_path / "a.mps") == pytest.approx(-value, rel=1e-5)


@pytest.mark.parametrize("solver", [None, "cbc", "glpsol"])
def test_every_sort_of_row_and_bound_is_written(tmp_path, solver):
    program = LinearProgram(
        objective=np.array([1.0, -1, -1, 1, -1]),
        matrix=sp.csr_array(np.eye(5)[:3]),
        row_lower=np.array([-np.inf, 2, 1.5]),
        row_upper=np.array([7.5, np.inf, 4]),
        lower=np.array([0, 0, 0, 3, 0.25]),
        upper=np.array([np.inf, np.inf, 9, 3, np.inf]),
        implied_upper=np.full(5, 9.0),
        integer=np.array([True, False, True, False, False]),
    )
    (tmp_path / "a.mps").write_text("".join(mps_lines(program, ["x"] * 5, ["welfare"] * 3, minimize=bool(solver))))
    best = 7 - 2 - 2 + 3 - 0.25
    if solver:
        assert optimum_in(solver, tmp_path / "a.mps") == pytest.approx(-best)
    else:
        assert optima(tmp_path / "a.mps") == pytest.approx([best] * 2)
