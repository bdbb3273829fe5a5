"""The package as a whole: its layers, its public names, and a built wheel."""

import ast
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import distmech

ROOT = Path(__file__).parents[1]
LAYERS = [
    "model",
    "optimize",
    "runtime",
    "bidders",
    "auction",
    "planning",
    "simulation",
    "risk",
    "constrained",
    "formats",
    "domains",
    "verification",
    "trust",
    "solving",
    "report",
    "bench",
    "cli",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_layer_imports_only_those_before_it_and_only_runtime_imports_ray():
    for path in (ROOT / "distmech").rglob("*.py"):
        layer = path.relative_to(ROOT / "distmech").parts[0].removesuffix(".py")
        for name in imports(path) if not layer.startswith("__") else ():
            package, _, rest = name.partition(".")
            assert package != "ray" or layer == "runtime", path
            if package == "distmech" and rest:
                assert rest.split(".")[0] in LAYERS[: LAYERS.index(layer) + 1], f"{path} imports {name}"


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for name in distmech.__all__:
        assert getattr(distmech, name).__doc__, name
        assert name in manual, name


def test_a_built_wheel_generates_and_solves_on_ray_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert python("-c", "import distmech; print(distmech.__file__)").stdout.startswith(str(tmp_path))
    assert python("-m", "distmech", "generate", "delivery", "-o", "auction.yaml").returncode == 0
    solved = python("-m", "distmech", "solve", "auction.yaml", "--workers", "2", "--json")
    result = json.loads(solved.stdout)
    assert (result["status"], result["stats"]["workers"], solved.stderr) == ("optimal", 2, "")
