"""The commands, and how each way of ending becomes an exit code."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from distmech.cli.bench import bench
from distmech.cli.check import check
from distmech.cli.decide import decide
from distmech.cli.export import export, schema
from distmech.cli.fit import fit
from distmech.cli.generate import generate
from distmech.cli.questions import evaluate, explain, sweep
from distmech.cli.report import report, table
from distmech.cli.simulate import simulate
from distmech.cli.solve import solve
from distmech.cli.verify import verify
from distmech.core.errors import DistmechError, InputError
from distmech.output.terminal import BAD_INPUT, NO_ANSWER, OutputError, tell, write_out

_TYPER_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)
app.command()(solve)
app.command()(check)
app.command()(verify)
app.command()(decide)
app.command()(simulate)
app.command()(explain)
app.command()(sweep)
app.command()(evaluate)
app.command()(report)
app.command()(table)
app.command()(fit)
app.command()(export)
app.command()(schema)
app.command()(bench)
app.add_typer(generate, name="generate")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        write_out([f"distmech {version('distmech')}\n"])
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Checked VCG auctions and planning for agents with Markov decision processes."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit."""
    code = _run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    running = sys.modules.get("distmech.optimize.running")
    if arguments is None and running is not None and running.is_still_running():
        # A solver did not stop when asked, and Python would wait for its thread, perhaps for minutes.
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


def _run(arguments: list[str]) -> int:
    try:
        code = app(arguments, prog_name="distmech", standalone_mode=False)
    except KeyboardInterrupt:
        code = _TYPER_INTERRUPTED
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except (DistmechError, OutputError) as error:
        return _fail(str(error), NO_ANSWER)
    except MemoryError:
        return _fail("out of memory", NO_ANSWER)
    except Exception as error:
        # Usage errors have no public class that is common to all versions of typer.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "distmech")
        return _fail(f"{error.format_message().rstrip('.')} (see `{command} --help`)", BAD_INPUT)
    if code == _TYPER_INTERRUPTED:
        return _fail("interrupted before there was an answer", NO_ANSWER)
    return int(code or 0)


def _fail(message: str, code: int) -> int:
    tell(f"error: {message}")
    return code
