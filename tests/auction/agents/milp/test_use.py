"""A program among other agents: files, views, Ray, faults and refusals."""

import dataclasses
import math
from pathlib import Path

import highspy
import pytest

import distmech
from distmech import Auction, Constraint, InputError, ProgramAgent, Resource, Rule, Variable, load, solve
from distmech.auction.fingerprint import agent_fingerprint
from distmech.auction.terminal import summary

SCENARIOS = Path(__file__).parents[4] / "scenarios"
WORKSHOPS = load(SCENARIOS / "workshops.yaml")
JOINERY = WORKSHOPS.agents["joinery"]


@pytest.fixture(scope="module")
def result():
    return solve(WORKSHOPS)


def figures(result):
    return [number for each in result.agents.values() for number in (each.value, each.payment)]


def with_joinery(**changes):
    return Auction(WORKSHOPS.resources, {**WORKSHOPS.agents, "joinery": dataclasses.replace(JOINERY, **changes)})


def test_it_competes_with_mdps_as_its_listed_bid_would():
    trucks = load(SCENARIOS / "trucks.yaml")
    bundle = dict.fromkeys(trucks.resources, 1)
    program = ProgramAgent({"x": Variable(upper=2)}, objective={"x": 450}, needs={"x": bundle})
    listed = distmech.Bidder([distmech.Bid(bundle, 900)])
    mixed, same = (Auction(trucks.resources, {**trucks.agents, "new": each}) for each in (program, listed))
    found = solve(mixed)
    assert found.agents["new"].bundle == bundle
    # Two allocations tie, and what each agent keeps is the same in both.
    kept, expected = ([each.value - each.payment for each in it.agents.values()] for it in (found, solve(same)))
    assert kept == pytest.approx(expected, abs=1e-6)
    assert distmech.simulate(mixed, found, runs=200).agents["new"].mean == 900
    assert set(found.to_frame("policy").dropna(subset="action")["agent"]) == set(trucks.agents)


def test_ray_gives_the_same(result, cluster):
    assert figures(solve(WORKSHOPS, cluster=cluster)) == pytest.approx(figures(result), abs=1e-6)


@pytest.mark.parametrize("behaviour", ["inflate", "deflate", "false-infeasible", "garbage", "crash"])
def test_a_program_that_misbehaves_is_caught_and_changes_nothing(result, behaviour):
    found = solve(WORKSHOPS, misbehave={"joinery": behaviour})
    assert list(found.caught) == ["joinery"]
    assert figures(found) == pytest.approx(figures(result), abs=1e-6)


def test_a_checkpoint_resumes_only_the_same_program(result, tmp_path):
    for _ in range(2):
        assert figures(solve(WORKSHOPS, checkpoint=tmp_path / "c")) == pytest.approx(figures(result), abs=1e-6)
    with pytest.raises(InputError, match="another scenario"):
        solve(with_joinery(objective={"tables": 71}), checkpoint=tmp_path / "c")


@pytest.mark.parametrize("name", ["a.yaml", "a.json"])
def test_the_scenario_and_the_result_come_back_from_files(result, tmp_path, name):
    free = with_joinery(variables={**JOINERY.variables, "idle": Variable(lower=None, upper=0), "x": Variable(upper=1)})
    distmech.save(free, tmp_path / name)
    again = load(tmp_path / name).agents["joinery"]
    assert again == free.agents["joinery"]
    assert agent_fingerprint(again) == agent_fingerprint(free.agents["joinery"]) != agent_fingerprint(JOINERY)
    distmech.save(result, tmp_path / name)
    assert distmech.load_result(tmp_path / name) == result


def test_the_views_show_the_variables(result, tmp_path):
    assert summary(WORKSHOPS) == {"agents": 3, "resources": 2, "bids": 1, "variables": 6, "constraints": 2}
    frame = result.to_frame("policy").set_index(["agent", "variable"])
    assert frame["value"]["joinery"].to_dict() == result.agents["joinery"].policy
    distmech.write_report(WORKSHOPS, result, tmp_path / "a.html")
    assert all(word in (tmp_path / "a.html").read_text() for word in ("night_shift", "floor_space"))
    timber = next(each for each in distmech.simulate(WORKSHOPS, result).uses if each.name == "timber")
    assert (timber.planned, timber.mean) == pytest.approx((30, 30))


def test_highs_finds_the_same_optimum_in_the_exported_milp(result, tmp_path):
    distmech.export_mps(WORKSHOPS, tmp_path / "a.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / "a.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": {"tables": 1}}, "its solution earns"),
        ({"constraints": {"hours": Constraint({"tables": 1}, at_most=1)}}, "breaks the constraint 'hours'"),
        ({"variables": {**JOINERY.variables, "tables": Variable(upper=1)}}, "'tables' is .* does not allow"),
        ({"variables": {**JOINERY.variables, "new": Variable(upper=1)}}, "variable 'new' is in the scenario but not"),
        ({"needs": {"tables": {"lathe": 2}}}, "needs more of 'lathe' than it holds"),
        ({"consumes": {"tables": {"timber": 20}}}, "uses more of 'timber' than it gets"),
    ],
)
def test_the_result_of_another_program_is_refused(result, changes, message):
    with pytest.raises(InputError, match=f"agent 'joinery': .*{message}"):
        distmech.simulate(with_joinery(**changes), result)


def test_what_cannot_work_is_refused_with_its_reason(tmp_path):
    with pytest.raises(InputError, match="agent 'joinery': is a program, and the verifier checks only"):
        solve(WORKSHOPS, certificate=tmp_path / "proof.json")
    with pytest.raises(InputError, match="rule 1: agent 'joinery': is a program, so it has no actions"):
        Auction(WORKSHOPS.resources, WORKSHOPS.agents, rules=[Rule(any_of=[("joinery", "tables")])])


def alone(variable=Variable(upper=1), **keys):  # noqa: B008
    return Auction({"crane": Resource(1)}, {"a": ProgramAgent({"x": variable}, **({"objective": {"x": 1}} | keys))})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: alone(Variable()), "agent 'a': variable 'x': .* may be unbounded; give it a bound with `upper`"),
        (lambda: alone(Variable(lower=None, upper=1), objective={"x": -1}), "give it a bound with `lower`"),
        (lambda: alone(3), "variable 'x': expected a Variable, not 3"),
        (lambda: alone(objective={"xx": 1}), "objective: unknown variable 'xx'; did you mean 'x'"),
        (lambda: alone(objective={"x": math.nan}), "'x' in objective must be a finite number"),
        (lambda: alone(constraints={"c": Constraint({"y": 1}, equals=0)}), "constraint 'c': unknown variable 'y'"),
        (lambda: alone(needs={"x": {"crame": 1}}), "the needs of variable 'x': unknown resource 'crame'"),
        (lambda: alone(consumes={"x": {"crane": 1}}), "'crane' is held; list it under `needs`"),
        (lambda: alone(capacity={"cash": 1}), "no resource has a cost in this capacity"),
        (lambda: ProgramAgent({}, objective={}), "at least one variable"),
        (lambda: Variable(lower=0.2, upper=0.8, domain="integer"), "no integer value lies between its bounds"),
        (lambda: Variable(domain="int"), "unknown domain 'int'"),
        (lambda: Variable(upper=1e30), "upper must be at most 1e\\+15"),
        (lambda: Constraint({"x": 1}), "a constraint has `at_least`, `at_most` or both, or else `equals`"),
        (lambda: Constraint({"x": 1}, equals=1, at_most=2), "a constraint has"),
        (lambda: Constraint({"x": 1}, at_least=2, at_most=1), "at_least is 2, which is above at_most, 1"),
        (lambda: ProgramAgent.from_arrays([1, 2], [[1]], at_most=1), "a column for each of the 2 variables"),
        (lambda: ProgramAgent.from_arrays([1, 2], [[1], [1, 2]], at_most=1), "must be a table of numbers"),
        (lambda: ProgramAgent.from_arrays([1, 2], upper=[1]), "upper must have 2 entries, not 1"),
        (lambda: ProgramAgent.from_arrays([1, 2], names=["a", "a"]), "expected 2 different names"),
        (lambda: ProgramAgent.from_arrays([1], at_most=1), "limit the rows of a matrix, and there is none"),
    ],
)
def test_a_wrong_program_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{upper: 8}", "{uper: 8}", "line 19: agent 'joinery': variable 'shelves': unknown key 'uper'"),
        ("{upper: 8}", "8", "line 19: agent 'joinery': variable 'shelves': expected a mapping such as"),
        (", at_most: 18", "", "line 24: agent 'joinery': constraint 'hours': a constraint has"),
        ("bought_in: -9", "bought_in: 9", "agent 'boatyard': variable 'bought_in': .* may be unbounded"),
    ],
)
def test_a_slip_in_a_file_is_placed(tmp_path, old, new, message):
    (tmp_path / "a.yaml").write_text((SCENARIOS / "workshops.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.yaml")
