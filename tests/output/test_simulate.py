from dataclasses import replace
from pathlib import Path

import pytest

import distmech
from distmech import Graphical, InputError, TooLargeError, domains
from distmech.output.simulate import run_experiment
from distmech.planning.graphical.simulate import prepare
from distmech.runtime import InProcessPool

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.fixture(scope="module")
def farm():
    model = distmech.load(SCENARIOS / "irrigation.yaml")
    return model, distmech.solve(model)


@pytest.mark.parametrize("model", [domains.acyclic(discount=0.6), domains.assembly(agents=3, discount=0.8)])
def test_graphical_policies_earn_their_planned_values(model):
    simulation = distmech.simulate(model, distmech.solve(model), runs=3000)
    for each in simulation.value, *simulation.agents.values():
        assert abs(each.mean - each.planned) < 2 * (each.high - each.mean) < 0.2 * each.planned
    assert sum(runs for _, _, runs in simulation.histogram) == 3000


@pytest.mark.parametrize("model", [domains.tree(discount=0.5), domains.delivery(agents=8, grid=3, discount=0.5)])
def test_the_seed_decides_the_answer_and_the_workers_do_not(model, cluster):
    result = distmech.solve(model)
    alone = distmech.simulate(model, result, runs=7001, seed=3)
    assert distmech.simulate(model, result, runs=7001, seed=3, cluster=cluster) == alone
    assert distmech.simulate(model, result, runs=7001, seed=4).value.mean != alone.value.mean


def test_after_ctrl_c_the_answer_is_from_the_runs_so_far(farm):
    class Interrupted:
        def interrupted(self):
            return True

        def report(self, progress):
            assert progress.done < progress.total

    def runner(main, *arguments):
        return main(InProcessPool(), Interrupted(), *arguments)

    stopped = run_experiment(prepare(*farm, 5), "graphical", 50_000, 0, runner)
    assert stopped.value == distmech.simulate(*farm, runs=stopped.runs, steps=5).value
    assert stopped.notes[0] == f"Stopped after {stopped.runs:,} of 50,000 runs."


def test_a_changed_number_shows_as_a_disagreement(farm):
    model, result = farm
    simulation = distmech.simulate(Graphical(model.agents, discount=0.8), result, runs=200)
    assert not simulation.value.agrees
    assert "the scenario has changed" in simulation.notes[0]


def test_a_result_of_another_scenario_is_refused(farm):
    model, result = farm
    dam = result.agents["dam"]
    renamed = replace(dam, policy=replace(dam.policy, actions=("hold", "drain")))
    with pytest.raises(InputError, match="agent 'dam': the policy takes action 'drain' in state 'full'"):
        distmech.simulate(model, replace(result, agents={**result.agents, "dam": renamed}))
    with pytest.raises(InputError, match="agent 'weather' is in the result but not in the scenario"):
        distmech.simulate(domains.chain(), result)
    with pytest.raises(InputError, match="its kind is 'graphical', and the scenario's is 'auction'"):
        distmech.simulate(distmech.load(SCENARIOS / "trucks.yaml"), result)
    with pytest.raises(InputError, match="expected a model"):
        distmech.simulate(result, model)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"runs": 1}, InputError, "runs must be a whole number, 2 or more"),
        ({"steps": 2.5}, InputError, "steps must be a whole number"),
        ({"seed": -1}, InputError, "the seed"),
        ({"runs": 10**30}, TooLargeError, "the limit is 10,000,000"),
        ({"steps": 10**12}, TooLargeError, "the limit is 1,000,000"),
        ({"runs": 10**7, "steps": 10**6}, TooLargeError, "ask for fewer runs or steps"),
    ],
)
def test_bad_or_endless_requests_are_refused(farm, keywords, error, words):
    with pytest.raises(error, match=words):
        distmech.simulate(*farm, **keywords)
