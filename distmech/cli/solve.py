"""`distmech solve`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import distmech
from distmech.cli.arguments import Discount, FullyObserved, Horizon, ScenarioFile, Sharing, check_apart, load_scenario
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.result import Result
from distmech.core.tolerances import DEFAULT_GAP
from distmech.kinds import kind_named
from distmech.output.terminal import MOST_ROWS_ON_A_TERMINAL, NO_ANSWER, is_terminal, show, tell, write_out


def solve(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="RESULT", help="Also write the result to a file.", readable=False),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds, with the best answer so far.")
    ] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="Relative gap that counts as optimal.")] = DEFAULT_GAP,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the solver's random choices.")] = 0,
    restarts: Annotated[
        int | None, typer.Option(metavar="N", help="Local methods: start from N random points.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Use N workers, on a private local Ray unless --address is given.")
    ] = None,
    address: Annotated[str | None, typer.Option(metavar="A", help="Run on the Ray cluster at this address.")] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Each kind has its own. Auctions: decomposed, compact, central, flat."),
    ] = None,
    no_payments: Annotated[bool, typer.Option("--no-payments", help="Allocate, but compute no payments.")] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Graphical models: show the selfish and the social outcome side by side.")
    ] = False,
    misbehave: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AGENT=KIND",
            help="Have an agent inflate, deflate, false-infeasible, skip-branch, garbage, crash or hang.",
        ),
    ] = None,
    reply_timeout: Annotated[
        float | None, typer.Option(metavar="S", help="Give an agent S seconds to reply, not a time fitted to the work.")
    ] = None,
    mask: Annotated[bool, typer.Option("--mask", help="Hide the agents' models from the auctioneer.")] = False,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a proof that `verify` can check.", readable=False)
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep checked work here, and carry on from it.", readable=False)
    ] = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Solve a scenario. Ctrl-C stops the search and gives the best answer so far."""
    with live_status("loading"):
        from distmech.files import check_destination, save

        check_apart({"scenario": file, "result": output, "certificate": certificate, "checkpoint": checkpoint})
        if output is not None:
            check_destination(output)
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with live_status("starting workers" if workers or address else "starting") as progress:
        try:
            result = distmech.solve(
                model,
                method=method,
                payments=not no_payments,
                compare=compare,
                gap=gap,
                time_limit=time_limit,
                seed=seed,
                restarts=restarts,
                misbehave=_behaviours(misbehave or []),
                reply_timeout=reply_timeout,
                mask=mask,
                certificate=certificate,
                checkpoint=checkpoint,
                workers=workers,
                address=address,
                progress=progress,
            )
        except InputError as error:
            if not isinstance(error, TooLargeError) and not (error.place and error.place[0].startswith("agent ")):
                raise  # It is about an option or another file, not about the scenario.
            raise type(error)(error.cause, str(file), *error.place) from None
    try:
        if output is not None:
            save(result, output)
    finally:
        _print(result, as_json)
        for note in getattr(result, "notes", ()):
            tell(f"warning: {note}")
    if not result._has_answer:
        raise typer.Exit(NO_ANSWER)


def _behaviours(entries: list[str]) -> dict[str, str]:
    behaviours: dict[str, str] = {}
    for entry in entries:
        agent, equals, kind = entry.rpartition("=")
        if not equals or agent in behaviours:
            raise InputError(f"--misbehave takes AGENT=KIND, once for each agent, not {quoted(entry)}")
        behaviours[agent] = kind
    return behaviours


def _print(result: Result, as_json: bool) -> None:
    if as_json:
        from distmech.io.json_text import write_json

        write_out(write_json(result.to_dict()))
    else:
        view = kind_named(result.kind).terminal()
        show(view.display(result, MOST_ROWS_ON_A_TERMINAL if is_terminal(sys.stdout) else None))
