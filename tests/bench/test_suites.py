"""The suites run and report. How fast anything is belongs to the suites, not to these tests."""

import json

import pytest

from distmech import InputError, bench
from distmech.bench.report import Finding
from distmech.bench.scale_out import replay
from distmech.bench.solvers import Instance, run_distmech, run_highs, run_scip
from distmech.cli import main


@pytest.mark.parametrize(
    "suite", ["hard", "sweeps", "payments", "growth", "supply-sweep", "periods", "trust", "consumable"]
)
def test_a_quick_suite_reports_finite_figures(suite):
    report = json.loads(json.dumps(bench.run(suite, quick=True).to_dict()))
    assert (report["format"], report["suite"]) == (1, suite)
    assert all(table["rows"] for table in report["tables"])
    assert all(finding["measured"] is not None for finding in report["findings"])


@pytest.mark.parametrize(("suite", "options"), [("thesis", ["--seeds", "1"]), ("scale-out", ["--workers", "2"])])
def test_the_command_writes_a_table_json_and_a_plot(suite, options, tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["bench", suite, "--quick", *options, "-o", str(tmp_path / "r.json"), "--plot", str(tmp_path / "r.png")])
    printed, report = capsys.readouterr().out, json.loads((tmp_path / "r.json").read_text())
    assert ended.value.code == 0
    assert all(table["title"] in printed for table in report["tables"])
    assert ("projection, not measured" in printed) == (suite == "scale-out")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_a_slice_of_the_faults_changes_nothing():
    report = bench.run("faults", quick=True)
    assert all(finding.met for finding in report.findings)
    assert all(row["rejected"] + row["late or lost"] > 0 for row in report.tables[0].rows)


def test_the_peers_solve_the_same_problem():
    instance = Instance("delivery", {"agents": 5, "resources": 6, "seed": 2})
    ours, *peers = (run(instance, 60) for run in (run_distmech, run_highs, run_scip))
    assert all(peer.proved and peer.value == pytest.approx(ours.value, rel=1e-5) for peer in peers)


def test_a_replayed_round_lasts_as_long_as_its_busiest_worker():
    assert [replay([4, 1, 1, 1], workers) for workers in (1, 2, 64)] == pytest.approx([7, 4, 4], abs=0.01)


def test_a_finding_can_miss():
    assert [Finding("x", measured, least=2, most=3).met for measured in (1, 2.5, 4)] == [False, True, False]


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="did you mean 'thesis'"):
        bench.run("tesis")
    with pytest.raises(InputError, match="workers must be a whole number, 1 or more"):
        bench.run("scale-out", workers=[0])
