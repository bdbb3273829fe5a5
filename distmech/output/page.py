"""A report: one HTML page that holds all it needs, and is forbidden to fetch anything."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Callable, Mapping, Sequence

from distmech.core.errors import InputError
from distmech.core.result import Result
from distmech.output import simulated
from distmech.output.blocks import Section, facts, note, section
from distmech.output.experiment import Experiment
from distmech.output.markup import Html, asset, tag
from distmech.output.simulate import DEFAULT_WORK, run_experiment, runs_within, work_of
from distmech.output.spreadsheets import write_file
from distmech.output.summary import main_figures, time_taken, verdict

_BRIEF_WORK = DEFAULT_WORK // 4


def write_page(
    path: str | os.PathLike[str],
    result: Result,
    sections: Sequence[Section],
    *,
    subject: str,
    title: str | None,
    headline: Mapping[str, str | float],
    proved: str | None,
) -> None:
    """`subject` says what kind of result it is. `headline` and `proved` are its kind's own figures and verdict."""
    header = [
        tag("p", subject, class_="subject") if title else "",
        tag("h1", title or subject),
        verdict(result, proved),
        facts({**main_figures(result), **headline, "solved in": time_taken(result)}),
        *(note(str(text), warning=True) for text in getattr(result, "notes", ())),
    ]
    write_file(path, _page(title or subject, tag("header", *header), sections).encode())


def simulation_section(prepare: Callable[[], Experiment], kind: str, runs: int | None, seed: int) -> Section:
    """A simulation of so many `runs`. If none were asked for, a brief one, or the reason why there is none."""
    return section("Simulation", _simulation(prepare, kind, runs, seed))


def _simulation(prepare: Callable[[], Experiment], kind: str, runs: int | None, seed: int) -> Html:
    try:
        experiment = prepare()
    except InputError as error:
        if runs:
            raise
        return note(f"The policies were not simulated: {error}.")
    if runs is None:
        runs = runs_within(experiment, _BRIEF_WORK)
        if work_of(experiment, runs) > DEFAULT_WORK:
            return note("This model is too large for a brief simulation. Ask for a number of runs to include one.")
    return simulated.blocks(run_experiment(experiment, kind, runs, seed))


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
