"""`distmech verify`."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from distmech.cli.arguments import Discount, FullyObserved, Horizon, ScenarioFile, Sharing, load_scenario
from distmech.cli.progress import live_status
from distmech.core.errors import InputError
from distmech.core.result import RESULT_FORMAT, relative_gap
from distmech.kinds import kind_named
from distmech.output.terminal import NO_ANSWER, number_format, percent, printable, write_out


def verify(
    file: ScenarioFile,
    certificate: Annotated[
        Path, typer.Argument(metavar="CERTIFICATE", help="From solve --certificate.", readable=False)
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON, and nothing else.")] = False,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Check an auction's certificate against its scenario. Exits 1 if it does not prove what it says."""
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with live_status("verifying"):
        from distmech.io.json_text import write_json

        if (verifier := kind_named(model.kind).verifier()) is None:
            raise InputError("only an auction has a certificate", str(file))
        verdict = verifier(model, certificate)
    if as_json:
        write_out(write_json({"format": RESULT_FORMAT, "kind": "verdict", **dataclasses.asdict(verdict)}))
    elif verdict.value is None:
        write_out([f"Rejected: {printable(verdict.reason or '')}.\n"])
    else:
        style = number_format([verdict.value])
        gap = relative_gap(verdict.value, verdict.bound, minimize=verdict.minimize)
        verb, better = ("costs", "less") if verdict.minimize else ("earns", "more")
        bound = (
            "No bound is proved"
            if gap is None
            else f"No allocation {verb} {better} than {verdict.bound:{style}} (gap {percent(round(gap, 10))})"
        )
        write_out(
            [
                f"Accepted. The allocation is feasible and {verb} {verdict.value:{style}}.\n",
                f"{bound}{'' if verdict.optimal else '; it is not proved optimal'}.\n",
                "The payments are VCG's.\n" if verdict.truthful else "The payments are not proved to be VCG's.\n",
            ]
        )
    if not verdict.accepted:
        raise typer.Exit(NO_ANSWER)
