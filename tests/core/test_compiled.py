"""Where compiled kernels are kept, and that nothing loads Numba before it is needed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
from distmech.core.compiled import kernel

@kernel
def double(number):
    return 2 * number

def warm_up():
    assert double(2) == 4
"""
USE = """
from distmech.core.compiled import Compilation
compilation = Compilation("doubling")
print(compilation.is_ready())
compilation.wait(lambda: None)
import doubling
print(doubling.double(4), len(doubling.double.stats.cache_hits))
"""


def python(code, folder, cache):
    environment = os.environ | {
        "DISTMECH_CACHE": str(cache),
        "PYTHONPATH": f"{folder}{os.pathsep}{Path(__file__).parents[2]}",
    }
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.mark.parametrize("has_cache", [True, False])
def test_another_process_compiles_and_the_result_is_kept_where_it_can_be(tmp_path, has_cache):
    (tmp_path / "doubling.py").write_text(KERNEL)
    cache = tmp_path / "cache" if has_cache else tmp_path / "doubling.py" / "cache"
    assert python(USE, tmp_path, cache) == ["False", "8", "1"]
    assert not list(tmp_path.glob("__pycache__/*.nbi"))
    if has_cache:
        assert python(USE, tmp_path, cache) == ["True", "8", "1"]


def test_a_small_auction_needs_no_numba(tmp_path):
    code = "import sys, distmech; distmech.solve(distmech.domains.delivery()); print('numba' in sys.modules)"
    assert python(code, tmp_path, tmp_path / "cache") == ["False"]
    assert not (tmp_path / "cache").exists()
