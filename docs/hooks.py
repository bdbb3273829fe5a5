"""The parts of the manual that are generated when MkDocs builds it.

The commands' options come from the command line itself, and the API from the docstrings, so neither can go stale.
Files that a page links to outside docs/, such as scenarios, become pages too, so that the site stands alone.
"""

from __future__ import annotations

import inspect
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import distmech
from distmech import domains
from distmech.cli.app import app

DOCS = Path(__file__).parent
ROOT = DOCS.parent
COMMANDS: dict[str, Any] = typer.main.get_command(app).commands
OUTSIDE_LINK = re.compile(r"(?<=\]\()\.\./[^)#]*(?=\))")
LANGUAGES = {".py": "python", ".yaml": "yaml"}


class ExampleSections(griffe.Extension):
    """Google style has both "Example:" and "Examples:", and Griffe shows only the second as code."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = {
        _outside(link, file)
        for file in files.documentation_pages()
        for link in OUTSIDE_LINK.findall(file.content_string)
    }
    for path in sorted(filter(None, linked)):
        listing = "\n".join(_listing(path))
        files.append(File.generated(config, _page_of(path), content=listing, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    def within_the_site(link: re.Match[str]) -> str:
        path = _outside(link[0], page.file)
        return os.path.relpath(_page_of(path), Path(page.file.src_uri).parent) if path else link[0]

    markdown = OUTSIDE_LINK.sub(within_the_site, markdown)
    extend = {"reference/cli.md": _commands, "reference/generators.md": _generators, "reference/python.md": _api}
    return "\n".join(extend[page.file.src_uri](markdown)) if page.file.src_uri in extend else markdown


def _outside(link: str, file: File) -> Path | None:
    """Where a link leads, if that exists and is outside docs/."""
    path = Path(os.path.normpath((DOCS / file.src_uri).parent / link))
    return path if path.exists() and not path.is_relative_to(DOCS) else None


def _page_of(path: Path) -> str:
    return f"files/{path.relative_to(ROOT).as_posix()}.md"


def _listing(path: Path) -> Iterator[str]:
    yield f"# {path.relative_to(ROOT).as_posix()}\n"
    for each in sorted(path.iterdir()) if path.is_dir() else [path]:
        if each.is_file():
            yield f"## {each.name}\n" if path.is_dir() else ""
            yield f"````{LANGUAGES.get(each.suffix, 'text')}\n{each.read_text(encoding='utf-8')}````\n"


def _commands(markdown: str) -> Iterator[str]:
    """Each command's section ends with its options, and a command that has no section gets one."""
    opening, *sections = re.split(r"(?m)^## ", markdown)
    titles = [section.partition("\n")[0] for section in sections]
    missing = [f"{name}\n\n{command.help}\n" for name, command in COMMANDS.items() if name not in titles]
    yield opening
    for section in sections + missing:
        yield f"## {section}"
        name = section.partition("\n")[0]
        if name in COMMANDS and COMMANDS[name].params:
            yield from _options(COMMANDS[name].params)


def _generators(markdown: str) -> Iterator[str]:
    """A generator's module says how its models are made, so that description is quoted too."""
    yield markdown
    for name in domains.__all__:
        generator, command = getattr(domains, name), COMMANDS["generate"].commands[name.replace("_", "-")]
        yield f"## {command.name}\n\n{command.help}\n"
        yield "> " + inspect.getdoc(inspect.getmodule(generator)).replace("\n", "\n> ") + "\n"
        yield from _options([option for option in command.params if option.name != "output"])


def _options(parameters: list[Any]) -> Iterator[str]:
    yield "| argument or option | default | meaning |\n| --- | --- | --- |"
    for each in parameters:
        flags = ", ".join(flag for flag in each.opts if flag.startswith("-"))
        spelling = f"{flags} {each.metavar or ''}".strip() or each.name.upper()
        default = "" if each.default is None or each.default is False else each.default
        meaning = (each.help or "").replace("|", "\\|")
        yield f"| `{spelling}` | {'required' if each.required else default} | {meaning} |"
    yield ""


def _api(markdown: str) -> Iterator[str]:
    names = [name for name in distmech.__all__ if not inspect.ismodule(getattr(distmech, name))]
    yield re.sub(rf"(?<!\[)`({'|'.join(names)})`(?!\])", r"[`\1`][distmech.\1]", markdown)
    for (_, title), group in itertools.groupby(sorted(names, key=lambda name: (_group(name), name)), _group):
        yield f"## {title}\n"
        for name in group:
            # The methods that all results share are shown once, with their base class.
            yield f"::: distmech.{name}\n    options: {{inherited_members: {name == 'Result'}}}\n"
    yield "## Benchmarks\n"
    yield from (f"::: distmech.bench.{name}\n" for name in distmech.bench.__all__)


def _group(name: str) -> tuple[int, str]:
    """The place and title of the section that a public name goes in."""
    public = getattr(distmech, name)
    if not inspect.isclass(public):
        return 0, "Functions"
    if public.__module__.startswith(("distmech.auction", "distmech.mdp")):
        return 1, "MDPs and auctions"
    if public.__module__.startswith("distmech.planning"):
        return 2, "Agents that affect each other"
    return 3, "Results, workers and errors"
