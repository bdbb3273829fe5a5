"""What all the tests share: one Ray, and property tests that try the same examples on every run."""

from collections.abc import Iterator

import pytest
from hypothesis import settings

from distmech.runtime import Cluster

settings.register_profile("distmech", derandomize=True, deadline=None, database=None)
settings.load_profile("distmech")


@pytest.fixture(scope="session")
def cluster() -> Iterator[Cluster]:
    with Cluster(workers=2) as shared:
        yield shared
