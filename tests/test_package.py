"""The package as a whole: who may import whom, its names, and a built wheel."""

import ast
import json
import os
import re
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

import distmech
from distmech.kinds import KINDS

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "distmech").rglob("*.py"))
}
SHARED = {"core", "mdp", "optimize", "runtime", "io", "output"}
MAY_IMPORT = {
    "core": set(),
    "mdp": {"core"},
    "optimize": {"core"},
    "runtime": {"core", "optimize"},
    "io": {"core", "mdp"},
    "output": {"core", "mdp", "runtime", "io"},
    "planning": SHARED | {"kinds"},
    "auction": SHARED | {"kinds", "files"},
    "kinds": SHARED | {"auction", "planning"},
    "files": SHARED | {"kinds"},
    "api": SHARED | {"kinds"},
    "questions": SHARED | {"kinds", "api"},
    "domains": SHARED | {"auction", "planning"},
    "bench": SHARED | {"auction", "planning", "kinds", "files", "api", "questions", "domains"},
    "cli": SHARED | {"kinds", "files", "api", "questions", "domains", "bench"},
    "__main__": {"cli"},
}
"""For each part of the package, the other parts that it may import."""
EXCEPTIONS = {
    # A result's public methods, such as `to_csv`, load what they need when they are called.
    "distmech.core.result": {"kinds", "output"},
    "distmech.core.simulation": {"output"},
    "distmech.core.answers": {"output"},
    "distmech.core.table": {"output"},
    # For the result type of a bare MDP, under TYPE_CHECKING.
    "distmech.api": {"auction"},
    "distmech.questions": {"auction"},
}


def imports(module, tree):
    """Each dotted name that a module imports: at its top, late, for types alone, or by a string."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".")[: -node.level] if node.level else []
            source = ".".join([*package, *filter(None, [node.module])])
            yield from (at_home(f"{source}.{alias.name}") for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"(distmech|ray)(\.\w+)+\.?", str(node.value)):
            yield at_home(node.value.removesuffix("."))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from (each.value for each in node.args[:1] if isinstance(each, ast.Constant))


def at_home(name):
    """A public name counts as an import of the module that defines it."""
    public = name.removeprefix("distmech.")
    home = getattr(getattr(distmech, public), "__module__", None) if public in distmech.__all__ else None
    return f"{home}.{public}" if home else name


def forbidden(module, tree):
    """The imports of a module that break a rule."""
    part = module.split(".")[1]
    allowed = {part} | MAY_IMPORT[part] | EXCEPTIONS.get(module, set())
    for name in imports(module, tree):
        package, _, rest = name.partition(".")
        if package == "ray" and part != "runtime":
            yield name
        if package == "distmech" and rest and rest.split(".")[0] not in allowed:
            yield name


def test_a_part_imports_only_what_it_may_and_only_the_runtime_imports_ray():
    modules = SOURCES.keys() - {"distmech.__init__"}
    assert [f"{module} imports {name}" for module in modules for name in forbidden(module, SOURCES[module])] == []


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("io.tables", "from distmech.auction.model import Auction"),
        ("io.tables", "from distmech import Auction"),
        ("io.tables", "from ..planning import game"),
        ("io.tables", "from distmech.kinds import KINDS"),
        ("output.page", "def late():\n    import distmech.planning.game.model"),
        ("core.plain", "importlib.import_module(f'distmech.planning.{kind}.model')"),
        ("mdp.flow", "if TYPE_CHECKING:\n    from distmech.auction.model import Auction"),
        ("planning.game.solve", "HOME = 'distmech.auction.solve'"),
        ("optimize.milp", "from distmech.mdp.flow import Flow"),
        ("auction.solve", "import ray"),
        ("auction.solve", "importlib.import_module('ray')"),
        ("cli.solve", "from distmech.auction.model import Auction"),
    ],
)
def test_each_way_of_breaking_a_rule_is_noticed(module, code):
    assert list(forbidden(f"distmech.{module}", ast.parse(code)))


def test_the_table_names_nothing_of_a_kind_but_its_entry():
    named = imports("distmech.kinds", SOURCES["distmech.kinds"])
    of_kinds = {name for name in named if name.startswith(("distmech.auction", "distmech.planning"))}
    assert of_kinds == {*KINDS.values(), "distmech.auction.verify.Verdict"}


def test_the_verifier_imports_no_solver_and_no_search():
    allowed = re.compile(
        r"distmech\.(core|io\.(files|json_text)|mdp\.(model|amounts)|auction\.(verify|model|rules|fingerprint|reserves|periods\.ordinary)"
        r"|auction\.agents\.(kinds|\w+\.model|listed\.as_mdp))\b"
    )
    modules = [module for module in SOURCES if module.startswith("distmech.auction.verify.")]
    assert modules
    for module in modules:
        for name in imports(module, SOURCES[module]):
            assert allowed.match(name) or not name.startswith("distmech"), f"{module} imports {name}"
            assert not re.search("linalg|highs|clarabel|optimize|iteration|elimination|refinement", name), module


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for module, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_a_type_checker_sees_the_public_names_that_python_does():
    block = next(node for node in SOURCES["distmech.__init__"].body if isinstance(node, ast.If))
    typed = {alias.name: line.module for line in block.body for alias in line.names}
    lazy = {name: home for home, names in distmech._HOMES.items() for name in names}
    assert typed == lazy | {"bench": "distmech", "domains": "distmech"}
    assert sorted(typed) == sorted(distmech.__all__)


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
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
