"""`distmech check`."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from distmech.cli.progress import live_status
from distmech.core.notices import InputWarning
from distmech.core.result import RESULT_FORMAT, Model
from distmech.kinds import kind_named
from distmech.output.terminal import count, printable, tell, write_out

_MOST_WARNINGS = 5
_FOREIGN = "Files in other tools' formats"

ScenarioFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A scenario in YAML or JSON, or a CATS, .mdp, .POMDP or .dpomdp file.", readable=False
    ),
]
Horizon = Annotated[int | None, typer.Option(metavar="H", help="Plan for H steps.", rich_help_panel=_FOREIGN)]
Discount = Annotated[
    float | None, typer.Option(metavar="D", help="Use this discount, not the file's.", rich_help_panel=_FOREIGN)
]
FullyObserved = Annotated[
    bool, typer.Option("--fully-observed", help="Read a POMDP as the MDP beneath it.", rich_help_panel=_FOREIGN)
]


def load_scenario(file: Path, horizon: int | None, discount: float | None, fully_observed: bool) -> Model[Any]:
    """`load` under a status line, with its warnings on standard error."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", InputWarning)
        try:
            with live_status("loading"):
                from distmech.files import load

                return load(file, horizon=horizon, discount=discount, fully_observed=fully_observed)
        finally:
            _tell_some(list(dict.fromkeys(str(each.message) for each in given if each.category is InputWarning)))


def _tell_some(notes: list[str]) -> None:
    for note in notes[:_MOST_WARNINGS]:
        tell(f"warning: {note}")
    if len(notes) > _MOST_WARNINGS:
        tell(f"warning: and {len(notes) - _MOST_WARNINGS:,} more")


def check(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    horizon: Horizon = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Validate a scenario and summarise it, without solving."""
    model = load_scenario(file, horizon, discount, fully_observed)
    view = kind_named(model.kind).terminal()
    details = view.details(model)
    if as_json:
        facts = {re.sub(r"\W", "_", name): fact for name, fact in {**view.summary(model), **details}.items()}
        write_out([json.dumps({"format": RESULT_FORMAT, "kind": model.kind, **facts}), "\n"])
    else:
        write_out([f"{printable(str(file))}: a valid {in_brief(model)}\n"])
        write_out([f"{name}: {printable(str(fact))}\n" for name, fact in details.items()])


def in_brief(model: Model[Any]) -> str:
    """The model's kind and sizes, in words."""
    sizes = kind_named(model.kind).terminal().summary(model)
    counts = [count(size, nouns.removesuffix("s")) for nouns, size in sizes.items()]
    return f"{model.kind} scenario with {', '.join(counts)}"
