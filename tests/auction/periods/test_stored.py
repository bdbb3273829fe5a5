"""Files with steps and counts that were stored once, and are never made again."""

import json

import pytest

import distmech
from tests.files.test_results import STORED, holds_all

SCENARIO = STORED / "periods-1.yaml"


@pytest.mark.parametrize("sharing", ["dispatched", "booked", "expected"])
def test_a_stored_result_opens_whole_and_earns_its_value(sharing):
    path = STORED / f"periods-{sharing}-result-1.json"
    model, result = distmech.load(SCENARIO, sharing=sharing), distmech.load_result(path)
    assert holds_all(json.loads(json.dumps(result.to_dict())), json.loads(path.read_text()))
    assert distmech.simulate(model, result, runs=2000).value.agrees
    assert distmech.solve(model).value == pytest.approx(result.value)


@pytest.mark.parametrize("sharing", ["booked", "expected"])
def test_a_stored_certificate_is_still_accepted(sharing):
    verdict = distmech.verify(
        distmech.load(SCENARIO, sharing=sharing), STORED / f"periods-{sharing}-certificate-1.json"
    )
    assert (verdict.accepted, verdict.optimal, verdict.truthful) == (True, True, True)
