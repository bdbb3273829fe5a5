"""The suites on a system without POSIX's extras, as Windows is."""

import subprocess
import sys

WITHOUT_POSIX = """
import importlib, pkgutil, psutil, signal, sys
sys.modules["resource"] = None
del signal.SIGALRM, signal.setitimer
import distmech.bench
for module in pkgutil.iter_modules(distmech.bench.__path__):
    importlib.import_module(f"distmech.bench.{module.name}")

def no_proc(path):
    raise FileNotFoundError(path)

distmech.bench.isolation.open = no_proc
print(distmech.bench.isolation._peak_megabytes())
"""


def test_every_suite_imports_and_memory_is_measured():
    child = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    assert 10 < float(child.stdout) < 10_000
