from pathlib import Path
from typing import NamedTuple

import pytest

from distmech.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Run(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def trucks():
    return Path(__file__).parents[2] / "scenarios" / "trucks.yaml"
