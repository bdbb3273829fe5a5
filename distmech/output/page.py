"""`write_report`: one HTML page that holds all it needs, and is forbidden to fetch anything."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distmech.auction.lone import as_scenario
from distmech.core.errors import InputError, quoted
from distmech.core.result import Result
from distmech.kinds import module_for
from distmech.mdp.model import MDP
from distmech.output import simulated
from distmech.output.blocks import Section, facts, note, section
from distmech.output.markup import Html, asset, tag
from distmech.output.simulate import DEFAULT_WORK, as_count, check_belongs, conduct, runs_within, work_of
from distmech.output.spreadsheets import write_file
from distmech.output.summary import main_figures, time_taken, verdict

if TYPE_CHECKING:
    from distmech.models import Model

_BRIEF_WORK = DEFAULT_WORK // 4


def write_report(
    model: Model | MDP,
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> None:
    """Write a page about the result, which needs no network and no other file.

    It includes a simulation from `seed`: a brief one by default, else of so many `runs`, and none with `runs=0`.
    """
    if title is not None and not isinstance(title, str):
        raise InputError(f"the title must be text, not {quoted(title)}")
    runs = None if runs is None else as_count(runs, "runs", 0) and as_count(runs, "runs, unless 0,", 2)
    seed = as_count(seed, "the seed", 0)
    check_belongs(model := as_scenario(model), result)
    view = module_for(model.kind, "report")
    subject = getattr(view, "TITLE", f"Plan for a {model.kind} model")
    figures, sections = main_figures(result), []
    if result._has_answer:
        figures |= view.headline(model, result) if hasattr(view, "headline") else {}
        sections = list(view.sections(model, result))
        if runs != 0:
            sections.append(section("Simulation", _simulation(model, result, runs, seed)))
    header = [
        tag("p", subject, class_="subject") if title else "",
        tag("h1", title or subject),
        verdict(result),
        facts(figures | {"solved in": time_taken(result)}),
        *(note(str(text), warning=True) for text in getattr(result, "notes", ())),
    ]
    write_file(path, _page(title or subject, tag("header", *header), sections).encode())


def _simulation(model: Model, result: Result, runs: int | None, seed: int) -> Html:
    try:
        experiment = module_for(model.kind, "simulation").prepare(model, result, None)
    except InputError as error:
        if runs:
            raise
        return note(f"The policies were not simulated: {error}.")
    if runs is None:
        runs = runs_within(experiment, _BRIEF_WORK)
        if work_of(experiment, runs) > DEFAULT_WORK:
            return note("This model is too large for a brief simulation. Ask for a number of runs to include one.")
    return simulated.blocks(conduct(experiment, model.kind, runs, seed))


def _page(title: str, header: Html, sections: Sequence[Section]) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        maker = f"distmech {version('distmech')}"
    except PackageNotFoundError:
        maker = "distmech"
    script = asset("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", asset("blocks.css"), asset("page.css")),
    )
    links = [tag("a", part.title, href=f"#s{at}") for at, part in enumerate(sections)]
    parts = [tag("section", tag("h2", part.title), part.body, id=f"s{at}") for at, part in enumerate(sections)]
    body = [
        header,
        tag("nav", *links),
        tag("main", *parts),
        tag("footer", f"Written by {maker}."),
        tag("script", script),
    ]
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", *body, class_="distmech"), lang="en") + "\n"
