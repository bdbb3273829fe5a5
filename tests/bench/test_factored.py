"""The flat peers of the factored suite, against a model worked out from the rows."""

from dataclasses import replace

import pytest

import distmech
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.tabulated import flat_agent
from distmech.bench.factored import _shares
from distmech.bench.factored_flat import flat_optimum
from tests.auction.agents.factored.models import flat


def test_the_flat_peers_solve_the_same_model():
    (agent,) = distmech.domains.sysadmin(agents=1, machines=4, topology="grid").agents.values()
    agent = replace(agent, needs={}, capacity={})
    expected = pytest.approx(distmech.solve(flat(agent).mdp).value)
    assert flat_optimum(agent) == expected
    assert distmech.solve(flat_agent(Process(agent)).mdp).value == expected


def test_no_policy_beats_the_optimum_and_the_default_is_close():
    (shares,) = _shares("ring", 7, 1)
    assert shares.pop("bound") >= 100
    assert shares["default"] >= 97
    assert max(shares.values()) <= 100 + 1e-6
