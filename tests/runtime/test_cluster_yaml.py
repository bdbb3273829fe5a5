"""cluster.yaml, through the steps that `ray up` takes before it contacts any machine."""

import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]


@pytest.fixture
def config():
    return YAML(typ="safe").load(ROOT / "cluster.yaml")


def test_it_passes_rays_schema_and_provider_checks(config):
    from ray.autoscaler._private.util import prepare_config, validate_config

    prepared = prepare_config(config)
    validate_config(prepared)
    (machines,) = prepared["available_node_types"].values()
    assert machines["min_workers"] == machines["max_workers"] == len(config["provider"]["worker_ips"])


def test_it_has_a_token_and_sends_no_statistics(config):
    assert config["auth_mode"] == "token"
    for role in ("head", "worker"):
        start = config[f"{role}_start_ray_commands"][-1].split()
        assert {"--disable-usage-stats", "RAY_USAGE_STATS_REPORT_URL=disabled"} <= set(start)


def test_it_installs_this_checkout_with_a_ray_that_distmech_accepts(config):
    ((copy, source),) = config["file_mounts"].items()
    (install,) = [command for command in config["setup_commands"] if "pip install" in command]
    assert (source, install.split()[-1]) == (".", copy)
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (ray,) = [need for need in needs if need.name == "ray"]
    (pin,) = Requirement(install.split('"')[1]).specifier
    assert pin.version in ray.specifier


def printed_by(command, home, program, prints):
    """What a shell command prints, with a stand-in for one program of the cluster's virtual environment."""
    stand_in = home / "distmech-venv" / "bin" / program
    stand_in.parent.mkdir(parents=True)
    stand_in.write_text(f"#!/bin/sh\necho {prints}\n")
    stand_in.chmod(0o755)
    environment = {"HOME": str(home), "PATH": os.defpath}
    return subprocess.run(["bash", "-c", command], env=environment, capture_output=True, text=True).stdout.split()


def test_the_head_runs_the_autoscaler_that_starts_every_worker(config, tmp_path):
    from ray.autoscaler._private.util import with_envs

    start = with_envs(config["head_start_ray_commands"], {"RAY_enable_autoscaler_v2": "1"})[-1]  # As `ray up` does.
    assert printed_by(start, tmp_path, "ray", "$RAY_enable_autoscaler_v2") == ["0"]


def test_the_head_gets_a_key_for_its_workers(config):
    assert config["auth"]["ssh_private_key"] in (ROOT / "docs/guide/cluster.md").read_text()


def test_the_job_in_the_manual_finds_distmech_and_writes_the_file_that_is_fetched(tmp_path):
    manual = (ROOT / "docs/guide/cluster.md").read_text().replace("\\\n", "")
    entrypoint = shlex.join(shlex.split(re.search("ray job submit .* -- (.*)", manual)[1]))  # As Ray quotes it.
    fetched = shlex.split(re.search("ray rsync-down (.*)", manual)[1])[1]
    assert printed_by(entrypoint, tmp_path, "distmech", "$@")[-2:] == ["-o", fetched.replace("~", str(tmp_path))]
