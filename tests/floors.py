"""Prints pip constraints that pin each dependency to the lowest version that pyproject.toml allows.

Tools without a floor keep their versions from constraints.txt.
"""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = project["dependencies"] + [need for extra in project["optional-dependencies"].values() for need in extra]
    pins = [line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line]
    versions = {name.lower(): version for name, version in pins}
    versions.update(need.split(">=") for need in needs if ">=" in need)
    return [f"{name}=={version}" for name, version in versions.items()]


if __name__ == "__main__":
    print("\n".join(floors()))
