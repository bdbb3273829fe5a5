"""cluster.yaml, through the steps that `ray up` takes before it contacts any machine."""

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
