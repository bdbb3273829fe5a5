import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import distmech
from distmech.auction import single_mdp as alone
from distmech.bench.mdp_families import FAMILIES
from distmech.mdp.chain import Chain
from distmech.mdp.model import MDP
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.sweeps import brackets


def earned(flow, policy):
    system = sp.eye_array(len(policy)) - flow.moves[policy]
    return flow.start @ spsolve(system.tocsc(), flow.reward[policy])


@pytest.mark.parametrize("seed", range(60))
def test_every_bracket_holds_its_policys_value_and_the_optimum(seed):
    random, rows = np.random.default_rng(seed), []
    for state in range(40):
        for action in range(random.integers(1, 4)):
            count, reward = random.integers(1, 4), random.normal(seed % 3 - 1)
            outcomes = zip(random.integers(40 + seed % 2, size=count), random.dirichlet(np.ones(count)), strict=True)
            rows += [(state, action, successor, chance, reward) for successor, chance in outcomes]
    discount = [0.5, 0.95, 0.9999][seed // 4 % 3]
    flow = MDP(rows, start={0: 0.5, 1: 0.25, 40: 0.25}, terminal=[40], discount=discount).flow
    optimum = flow.start @ policy_iteration(flow, flow.first_pair[:-1])[1]
    for bracket in (found := list(brackets(flow))):
        assert bracket.lower <= earned(flow, bracket.policy) <= optimum + 1e-9 * abs(optimum)
        assert optimum <= bracket.upper
    assert found[-1].lower == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_middling_mdp_alone_gets_the_exact_value_and_plain_mappings(family):
    mdp = FAMILIES[family](2100, 0).mdp()
    result, exact = distmech.solve(mdp), mdp.flow.start @ policy_iteration(mdp.flow, mdp.flow.first_pair[:-1])[1]
    assert result.value == pytest.approx(exact, rel=1e-10)
    assert set(map(type, result.agents["agent"].policy.values())) == {dict}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_large_mdp_alone_gets_the_general_methods_value(family, monkeypatch):
    monkeypatch.setattr(alone, "LARGE", 2000)
    mdp = FAMILIES[family](2100, 0).mdp()
    result, exact = distmech.solve(mdp), mdp.flow.start @ policy_iteration(mdp.flow, mdp.flow.first_pair[:-1])[1]
    assert (result.status, result.truthful) == ("optimal", True)
    assert exact <= result.bound <= result.value + 1e-6 * abs(exact)
    for each in result, distmech.solve(mdp, time_limit=0):
        actions = [int(*each.agents["agent"].policy[state]) for state in mdp.states]
        values = Chain(mdp.flow, mdp.flow.first_pair[:-1] + actions).values()
        assert each.value == pytest.approx(mdp.flow.start @ values, rel=5e-7)
    assert each.status == "feasible"


def test_a_lone_mdp_counts_the_dual_solutions_that_were_checked(monkeypatch):
    checked, unwatched = [], alone.brackets

    def watched(*arguments):
        for bracket in unwatched(*arguments):
            checked.append(bracket)
            yield bracket

    monkeypatch.setattr(alone, "brackets", watched)
    result = distmech.solve(FAMILIES["queue"](2100, 0).mdp())
    assert result.stats.lps_verified == result.work["agent"] == len(checked) > 1


def test_a_band_matrix_gives_values_and_visits():
    flow = FAMILIES["queue"](300, 0).mdp().flow
    chain = Chain(flow, policy := flow.first_pair[:-1] + np.arange(300) % 4)
    found = [flow.start @ chain.values(), chain.occupancy() @ flow.reward[policy]]
    assert found == pytest.approx([earned(flow, policy)] * 2, rel=1e-10)


def test_the_result_of_a_large_mdp_can_be_saved_and_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(alone, "LARGE", 2000)
    result = distmech.solve(FAMILIES["forest"](2100, 0).mdp())
    policy = result.agents["agent"].policy
    distmech.save(result, tmp_path / "a.json")
    assert distmech.load_result(tmp_path / "a.json").agents["agent"].policy == policy
    assert pickle.loads(pickle.dumps(policy)) == policy
