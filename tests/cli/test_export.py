import gzip
import json

import pytest

from tests.auction.files.test_cassandra import DOORS


def test_an_auction_is_exported_as_mps(run, trucks, tmp_path):
    assert run("export", trucks, "-o", tmp_path / "a.mps.gz") == (0, "", "")
    assert b"north.new.furniture" in gzip.decompress((tmp_path / "a.mps.gz").read_bytes())
    assert run("export", trucks, "-o", tmp_path / "a.lp")[0] == 2
    assert "is the scenario itself" in run("export", trucks, "-o", trucks)[2]


def test_the_flags_reach_a_foreign_file_and_its_export_is_a_scenario(run, tmp_path):
    (doors := tmp_path / "doors.POMDP").write_text(DOORS)
    flags = ["--fully-observed", "--horizon", "4", "--discount", "1"]
    assert "16 state-action pairs" in run("check", doors, *flags)[1]
    assert run("export", doors, *flags, "-o", tmp_path / "a.yaml")[0] == 0
    for arguments in [doors, *flags], [tmp_path / "a.yaml"]:
        assert json.loads(run("solve", *arguments, "--json")[1])["value"] == pytest.approx(2)


def test_warnings_go_to_standard_error_and_are_cut_short(run, tmp_path):
    agent = {"discount": 0.5, "start": "s", "transitions": [["s", "a", "s", 0.333, 1]] * 3}
    (path := tmp_path / "a.json").write_text(
        json.dumps({"format": 1, "kind": "auction", "agents": dict.fromkeys("abcdefg", agent)})
    )
    code, out, err = run("solve", path, "--json")
    assert (code, json.loads(out)["value"]) == (0, pytest.approx(14))
    assert err.startswith(f"warning: {path}: agent 'a': state 's', action 'a': the probabilities sum to 0.999")
    assert err.splitlines()[5:] == ["warning: and 2 more"]


def test_the_schema_is_printed(run):
    assert json.loads(run("schema")[1])["required"] == ["format", "kind"]
