"""`distmech check`."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any

import typer

from distmech.cli.arguments import Discount, FullyObserved, Horizon, ScenarioFile, Sharing, load_scenario
from distmech.core.result import RESULT_FORMAT, Model
from distmech.kinds import kind_named
from distmech.output.terminal import count, printable, write_out


def check(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Validate a scenario and summarise it, without solving."""
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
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
