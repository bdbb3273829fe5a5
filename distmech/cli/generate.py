"""`distmech generate`: a command for each generator, with an option for each of its parameters."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from distmech import domains
from distmech.cli.check import in_brief
from distmech.cli.progress import live_status
from distmech.core.errors import InputError
from distmech.core.result import Model
from distmech.domains.settings import settings
from distmech.output.terminal import tell

_Output = Annotated[
    Path, typer.Option("-o", "--output", metavar="FILE", help="The .yaml or .json file to write.", readable=False)
]

generate = typer.Typer(help="Write a seeded benchmark scenario.")


def _add_command(generator: Callable[..., Model[Any]]) -> None:
    declared = settings(generator)

    def command(output: Path, **arguments: Any) -> None:
        with live_status("generating"):
            from distmech.files import check_destination, save

            check_destination(output)
            try:
                model = generator(**arguments)
            except InputError as error:
                raise type(error)(_with_flags(error.cause, list(declared)), *error.place) from None
            save(model, output)
        tell(f"wrote {output}: {in_brief(model)}")

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter("output", keyword, annotation=_Output)]
    for name, (type_, setting, default) in declared.items():
        option = typer.Option(_flag(name), help=setting.help, metavar={int: "N", float: "X", str: "TEXT"}.get(type_))
        parameters.append(inspect.Parameter(name, keyword, default=default, annotation=Annotated[type_, option]))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    generate.command(generator.__name__.replace("_", "-"), help=inspect.unwrap(generator).__doc__)(command)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_flags(message: str, names: list[str]) -> str:
    """Spell the parameters that a generator's error is about as their options."""
    return re.sub(rf"\b({'|'.join(names)})(?= must| \()", lambda match: _flag(match[1]), message)


for _name in domains.__all__:
    _add_command(getattr(domains, _name))
