"""`distmech explain`, `distmech sweep` and `distmech evaluate`."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmech.cli.arguments import (
    Discount,
    FullyObserved,
    Horizon,
    ResultFile,
    ScenarioFile,
    Sharing,
    check_apart,
    check_output,
    load_scenario,
    naming_both,
    read_solved,
    telling_warnings,
)
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.tolerances import DEFAULT_GAP
from distmech.output.terminal import (
    MOST_ROWS_IN_A_PIPE,
    MOST_ROWS_ON_A_TERMINAL,
    NO_ANSWER,
    is_terminal,
    show,
    write_out,
)

if TYPE_CHECKING:
    from distmech.core.answers import Answer, SupplySweep

_PICTURES = (".png", ".svg", ".pdf")

AsJson = Annotated[bool, typer.Option("--json", help="Print the answer as JSON, and nothing else.")]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Also write it as JSON, for report or table.", readable=False),
]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop after S seconds for all the solves together.")]
Gap = Annotated[float, typer.Option(metavar="G", help="Relative gap to which each auction is solved.")]
SolveSeed = Annotated[int, typer.Option(metavar="N", help="Seed of every solve's random draws.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Use N workers, on a private local Ray unless --address is given.")
]
Address = Annotated[str | None, typer.Option(metavar="A", help="Run on the Ray cluster at this address.")]


def explain(
    file: ScenarioFile,
    result: ResultFile,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="Explain only this agent, and the resources that it asks for.")
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
    time_limit: TimeLimit = None,
    gap: Gap = DEFAULT_GAP,
    seed: SolveSeed = 0,
    workers: Workers = None,
    address: Address = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Say what one more and one less of each resource is worth, and why each agent wins or loses."""
    with live_status("loading"):
        from distmech import questions

        if output is not None:
            check_output(output, (".json",), scenario=file, result=result)
        solved = read_solved(result)
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with live_status("starting") as progress, naming_both(file, result), _naming(file):
        answer = questions.explain(
            model,
            solved,
            agent=agent,
            gap=gap,
            time_limit=time_limit,
            seed=seed,
            workers=workers,
            address=address,
            progress=progress,
        )
    _hand_over(answer, output, as_json)


def sweep(
    file: ScenarioFile,
    supply: Annotated[
        str,
        typer.Option(
            metavar="RESOURCE=FROM:TO[:STEP]", help="The resource and its supplies, such as truck=0:10 or fuel=0:90:15."
        ),
    ],
    as_json: AsJson = False,
    output: Output = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also draw it: .html, or with matplotlib .png, .svg or .pdf.", readable=False
        ),
    ] = None,
    time_limit: TimeLimit = None,
    gap: Gap = DEFAULT_GAP,
    seed: SolveSeed = 0,
    workers: Workers = None,
    address: Address = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Solve an auction at each of several supplies of one resource."""
    with live_status("loading"):
        from distmech import questions

        resource, supplies = _supplies(supply, questions.MOST_POINTS)
        if output is not None:
            check_output(output, (".json",), scenario=file)
        if plot is not None:
            check_output(plot, (".html", *_PICTURES), scenario=file)
            if plot.suffix.lower() in _PICTURES and importlib.util.find_spec("matplotlib") is None:
                raise InputError("this picture needs matplotlib; install that, or write an .html file", str(plot))
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with live_status("starting") as progress, _naming(file):
        answer = questions.sweep(
            model,
            resource,
            supplies,
            gap=gap,
            time_limit=time_limit,
            seed=seed,
            workers=workers,
            address=address,
            progress=progress,
        )
    _hand_over(answer, output, as_json)
    if plot is not None:
        _draw(answer, plot)
    if all(point.value is None for point in answer.points):
        raise typer.Exit(NO_ANSWER)


def evaluate(
    file: ScenarioFile,
    result: Annotated[
        Path | None,
        typer.Argument(metavar="[RESULT]", help="From solve -o: keep to its bundle and its policy.", readable=False),
    ] = None,
    agent: Annotated[str | None, typer.Option(metavar="NAME", help="The agent, if the scenario has several.")] = None,
    policy: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Your own policy: a table of state and action, and perhaps probability, step and agent.",
            readable=False,
        ),
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Give the value of each of an agent's states and actions, under the best policy or your own."""
    with live_status("loading"):
        from distmech import questions

        if output is not None:
            check_apart({"result": result, "output": output})
            check_output(output, (".json",), scenario=file)
        solved = None if result is None else read_solved(result)
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with telling_warnings(), live_status("evaluating"), naming_both(file, result or file), _naming(file):
        answer = questions.evaluate(model, policy, agent=agent, result=solved)
    _hand_over(answer, output, as_json)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Name the scenario in an error that is about one of its parts."""
    try:
        yield
    except InputError as error:
        about = (*error.place, error.cause)[0]
        if not about.startswith(("agent ", "resource ", "unknown agent", "unknown resource")):
            raise
        raise type(error)(error.cause, str(file), *error.place) from None


def _supplies(text: str, most: int) -> tuple[str, list[float]]:
    """They are counted in decimals, so that 0:1:0.1 ends on 1."""
    resource, _, numbers = text.rpartition("=")
    try:
        first, last, *rest = map(Decimal, numbers.split(":"))
        (step,) = rest or [Decimal(1)]
        is_valid = bool(resource) and all(each.is_finite() for each in (first, last, step))
        steps = (last - first) / step if is_valid and step > 0 else Decimal(-1)
    except (ValueError, DecimalException):
        is_valid = False
    if not is_valid:
        raise InputError(f"--supply takes RESOURCE=FROM:TO or RESOURCE=FROM:TO:STEP, not {quoted(text)}")
    if first < 0 or steps < 0:
        raise InputError(f"--supply needs 0 <= FROM <= TO and a STEP above 0, not {quoted(text)}")
    if steps >= most:
        raise TooLargeError(f"--supply asks for {steps + 1:,.6g} points, and the limit is {most:,}; take a larger STEP")
    return resource, [float(first + number * step) for number in range(int(steps) + 1)]


def _draw(answer: SupplySweep, path: Path) -> None:
    from distmech.output.answer_pages import sweep_picture
    from distmech.output.page import write_answer_page
    from distmech.output.spreadsheets import write_file

    if path.suffix.lower() in _PICTURES:
        write_file(path, sweep_picture(answer, path.suffix[1:].lower()))
    else:
        write_answer_page(path, answer)


def _hand_over(answer: Answer, output: Path | None, as_json: bool) -> None:
    from distmech.files import save
    from distmech.io.json_text import write_json

    try:
        if output is not None:
            save(answer, output)
    finally:
        if as_json:
            write_out(write_json(answer.to_dict()))
        else:
            from distmech.output.answer_terminal import display

            show(display(answer, MOST_ROWS_ON_A_TERMINAL if is_terminal(sys.stdout) else MOST_ROWS_IN_A_PIPE))
