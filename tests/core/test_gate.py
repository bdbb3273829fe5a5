"""The gate says no more than its evidence proves, and nothing else says anything."""

import ast
import itertools
import math
from dataclasses import replace
from pathlib import Path

import pytest

import distmech
from distmech.core import gate, tolerances
from distmech.core.gate import Evidence, PaymentEvidence, Stop, certify, certify_payments

PROVED = Evidence(value=100, error=1e-12, magnitude=100, bound=100.00001)
SOURCES = {path: ast.parse(path.read_text()) for path in Path(distmech.__file__).parent.rglob("*.py")}


@pytest.mark.parametrize(
    ("changes", "status", "reason"),
    [
        ({}, "optimal", None),
        ({"stop": Stop.TIME_LIMIT}, "optimal", None),
        ({"bound": 101}, "approximate", "could not close a gap of 1"),
        ({"bound": 101, "stop": Stop.TIME_LIMIT}, "feasible", "time limit"),
        ({"bound": 101, "obstacle": "local search proves no bound"}, "approximate", "local search"),
        ({"bound": math.inf}, "approximate", "no bound could be proved"),
        ({"bound": math.nan}, "approximate", "proves nothing"),
        ({"bound": 99, "stop": Stop.INTERRUPT}, "approximate", "below what the answer earns"),
        ({"error": 0.5}, "approximate", "uncertain by 0.5"),
        ({"error": math.inf}, "approximate", "an estimate"),
        ({"value": None, "bound": -math.inf}, "infeasible", None),
        ({"value": None, "bound": -1e300}, "approximate", "none was proved impossible"),
        ({"value": 0, "magnitude": 0, "error": 0, "bound": 1e-10, "least_reward": 1}, "optimal", None),
        ({"value": 0, "magnitude": 0, "error": 0, "bound": 1, "least_reward": 1e12}, "approximate", "gap of 1"),
    ],
)
def test_a_status_needs_its_evidence(changes, status, reason):
    claim = certify(replace(PROVED, **changes), 1e-6)
    assert claim["status"] == status
    assert claim["reason"] is None if reason is None else reason in claim["reason"]


def test_a_payment_is_judged_beside_its_own_agents_worth():
    payments = {"rich": PaymentEvidence(error=1e-3, worth=100), "poor": PaymentEvidence(error=1e-9, worth=0.01)}
    assert certify_payments(PROVED, payments, 1e-6) == (True, None)
    truthful, reason = certify_payments(PROVED, payments | {"poor": PaymentEvidence(error=1e-3, worth=0.01)}, 1e-6)
    assert not truthful
    assert "'poor' uncertain by 0.001" in reason
    assert not certify_payments(replace(PROVED, bound=101), payments, 0.1)[0]


def test_only_the_gate_makes_a_status():
    """Elsewhere a status is only compared, or looked up in a table of words."""
    for path, tree in SOURCES.items():
        reading = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
        reading += [key for node in ast.walk(tree) if isinstance(node, ast.Dict) for key in node.keys if key]
        read = {part for node in reading for part in ast.walk(node)}
        for node in ast.walk(tree) if path != Path(gate.__file__) else ():
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "Status":
                assert node in read, f"{path}:{node.lineno}"
            if isinstance(node, ast.keyword) and node.arg in ("status", "truthful"):
                assert not isinstance(node.value, ast.Constant) or node.value.value is False, f"{path}:{node.lineno}"


def test_every_tolerance_has_its_reason_and_is_used():
    home = Path(tolerances.__file__)
    body = SOURCES[home].body
    names = [node for tree in SOURCES.values() for node in ast.walk(tree) if isinstance(node, ast.Name)]
    used = {node.id for node in names if isinstance(node.ctx, ast.Load)}
    for statement, following in itertools.pairwise(body):
        if isinstance(statement, ast.Assign):
            assert statement.targets[0].id in used
            assert isinstance(following, ast.Expr), statement.targets[0].id
