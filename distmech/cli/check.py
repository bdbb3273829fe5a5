"""`distmech check`."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmech.cli.progress import live_status
from distmech.cli.terminal import count, printable, write_out
from distmech.model.kinds import module_for
from distmech.model.result import RESULT_FORMAT

if TYPE_CHECKING:
    from distmech.model.models import Model

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in YAML or JSON.", readable=False)]


def check(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Validate a scenario and summarise it, without solving."""
    with live_status("loading"):
        from distmech.formats import load

        model = load(file)
    view = module_for(model.kind, "cli")
    details = view.details(model) if hasattr(view, "details") else {}
    if as_json:
        facts = {re.sub(r"\W", "_", name): fact for name, fact in (view.summary(model) | details).items()}
        write_out([json.dumps({"format": RESULT_FORMAT, "kind": model.kind, **facts}), "\n"])
    else:
        write_out([f"{printable(str(file))}: a valid {in_brief(model)}\n"])
        write_out([f"{name}: {printable(str(fact))}\n" for name, fact in details.items()])


def in_brief(model: Model) -> str:
    """The model's kind and sizes, in words."""
    sizes = module_for(model.kind, "cli").summary(model)
    counts = [count(size, nouns.removesuffix("s")) for nouns, size in sizes.items()]
    return f"{model.kind} scenario with {', '.join(counts)}"
