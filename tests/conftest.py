"""What all the tests share: one Ray, and property tests that try the same examples on every run."""

import contextlib
import os
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import settings

from distmech.runtime import Cluster

os.environ.setdefault("DISTMECH_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))
settings.register_profile("distmech", derandomize=True, deadline=None, database=None)
settings.load_profile("distmech")


@pytest.fixture(scope="session")
def cluster() -> Iterator[Cluster]:
    with Cluster(workers=2) as shared:
        yield shared


@pytest.fixture
def borrowed_cluster(request):
    """Stands in for `Cluster` in the manual's examples, which then use the shared Ray and start none of their own."""
    return lambda workers: contextlib.nullcontext(request.getfixturevalue("cluster"))


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_as_in_a_terminal() -> Iterator[None]:
    """A shell starts a background job with SIGINT ignored, and distmech respects that. The tests need it to arrive.

    A handler is not inherited, so the processes that the tests start get the default one too.
    """
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
