"""A result as HTML: a report, or the output of a notebook's cell.

A report is one page that holds all it needs, and is forbidden to fetch anything. A cell has no script, and styles that
touch nothing else.
"""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence

from distmech.core.answers import Answer
from distmech.core.errors import InputError
from distmech.core.result import Result, Status
from distmech.core.simulation import Simulation
from distmech.core.table import Tabular
from distmech.core.tolerances import LEAST_GAP
from distmech.core.wording import count, number_format, percent, value_words
from distmech.output import simulation_views
from distmech.output.answer_pages import answer_section
from distmech.output.blocks import Section, facts, note, section, table
from distmech.output.comparison import PairedExperiment, comparison_from, comparison_section
from distmech.output.experiment import Experiment
from distmech.output.markup import Html, asset, tag
from distmech.output.simulate import DEFAULT_WORK, run_experiment, runs_within, work_of
from distmech.output.spreadsheets import write_file

_BRIEF_WORK = DEFAULT_WORK // 4
_MOST_ROWS = 30
_SMALL_GAP = 1e-5
"""A gap that a page's figures have too few digits to show."""
_STATUSES = {
    Status.OPTIMAL: ("Optimal", "good"),
    Status.FEASIBLE: ("Stopped early", "fair"),
    Status.APPROXIMATE: ("Approximate", "fair"),
    Status.INFEASIBLE: ("Infeasible", "bad"),
}


def write_page(
    path: str | os.PathLike[str],
    result: Result,
    sections: Sequence[Section],
    *,
    subject: str,
    title: str | None,
    headline: Mapping[str, str | float],
    proved: str | None,
    warnings: Iterable[str],
) -> None:
    """`subject` says what kind of result it is. `headline` and `proved` are its kind's own figures and verdict."""
    header = [
        tag("p", subject, class_="subject") if title else "",
        tag("h1", title or subject),
        verdict(result, proved),
        facts({**main_figures(result), **headline, "solved in": time_taken(result)}),
        *(note(str(text), warning=True) for text in (*warnings, *getattr(result, "notes", ()))),
    ]
    write_file(path, _page(title or subject, tag("header", *header), sections).encode())


def write_answer_page(path: str | os.PathLike[str], answer: Answer) -> None:
    """A page with nothing but the answer."""
    part = answer_section(answer)
    write_file(path, _page(part.title, tag("header", tag("h1", part.title), part.body), []).encode())


def simulation_sections(prepare: Callable[[], Experiment], kind: str, runs: int | None, seed: int) -> list[Section]:
    """A simulation of so many `runs`. If none were asked for, a brief one, or the reason why there is none."""
    try:
        experiment = prepare()
    except InputError as error:
        if runs:
            raise
        return [section("Simulation", note(f"The policies were not simulated: {error}."))]
    if runs is None:
        runs = runs_within(experiment, _BRIEF_WORK)
        if work_of(experiment, runs) > DEFAULT_WORK:
            said = "This model is too large for a brief simulation. Ask for a number of runs to include one."
            return [section("Simulation", note(said))]
    simulation = run_experiment(experiment, kind, runs, seed)
    sections = (
        section("Over time", simulation_views.over_time(simulation)),
        section("Simulation", simulation_views.blocks(simulation)),
    )
    return [each for each in sections if each.body]


def compared_section(paired: PairedExperiment, kind: str, runs: int | None, seed: int) -> Section:
    """The user's own plan beside the result's, on so many `runs` or on a few."""
    experiment = paired.experiment
    simulation = run_experiment(experiment, kind, runs or runs_within(experiment, _BRIEF_WORK), seed)
    return comparison_section(comparison_from(paired, simulation), minimize=experiment.minimize)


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


def result_html(result: Result, proved: str | None) -> Html:
    """The verdict, the main figures and the start of the main table."""
    parts = [verdict(result, proved), facts(main_figures(result) | {"solved in": time_taken(result)})]
    if result._has_answer:
        parts.append(table(*result._table(None), most=_MOST_ROWS))
    return _cell(result, parts)


def simulation_html(simulation: Simulation) -> Html:
    if simulation.comparison is not None:
        return _cell(simulation, [comparison_section(simulation.comparison, minimize=simulation.minimize).body])
    return _cell(simulation, [simulation_views.blocks(simulation, _MOST_ROWS)])


def answer_html(answer: Answer) -> Html:
    return _cell(answer, [answer_section(answer, _MOST_ROWS).body])


def _cell(item: Tabular, parts: list[Html]) -> Html:
    tables = note("Tables for to_frame and to_csv: " + ", ".join(item.table_names) + ".")
    return tag("div", tag("style", asset("blocks.css")), *parts, tables, class_="distmech")


def verdict(result: Result, own: str | None) -> Html:
    """The status, and how far the optimum may lie from the value, unless the kind has its `own` words for that."""
    word, tone = _STATUSES[result.status]
    reason = f"{result.reason[0].upper()}{result.reason[1:]}. " if result.reason else ""
    return tag("p", tag("b", word, class_=f"badge {tone}"), " ", reason, own or _proved(result), class_="verdict")


def _proved(result: Result) -> str:
    if result.status is Status.INFEASIBLE:
        return "No plan meets the constraints."
    if result.bound is None or result.gap is None:
        return "No bound on the optimum was proved."
    is_better = value_words(result).is_better
    if result.gap < LEAST_GAP:
        return f"It is proved that no other answer {is_better}."
    if result.gap < _SMALL_GAP:
        return f"It is proved that no other answer is better by as much as {percent(_SMALL_GAP)}."
    bound = format(result.bound, number_format([result.value, result.bound]))
    return f"It is proved that no answer {is_better} than {bound}, a gap of {percent(result.gap)}."


def main_figures(result: Result) -> dict[str, str | float]:
    """The value, and the bound where it says more."""
    if not result._has_answer:
        return {}
    style = number_format([result.value])
    error = getattr(result, "value_error", None)
    words, value = value_words(result), f"{result.value:{style}}" + (f" ± {error:{style}}" if error else "")
    figures: dict[str, str | float] = {words.value: value}
    if result.bound is not None and (result.gap or 0) >= _SMALL_GAP:
        figures[words.bound] = format(result.bound, style)
    return figures


def time_taken(result: Result) -> str:
    """Such as "0.25 s on 2 workers"."""
    stats = result.stats
    where = f" on {count(stats.workers, 'worker')}" if stats.workers else ""
    return f"{stats.seconds:,.{2 if stats.seconds >= 0.1 else 3}f} s{where}"
