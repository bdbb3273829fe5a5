"""`load` and `save`.

The module of each kind has `read_KIND(document, folder)`, and `write_KIND(model)` for all keys but `format` and `kind`.
"""

from __future__ import annotations

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmech.auction.lone import as_scenario
from distmech.core.errors import InputError, TooLargeError, quoted, unknown
from distmech.core.memory import collector_paused
from distmech.core.names import as_typed, canonical_document
from distmech.core.result import Result
from distmech.core.simulation import Simulation
from distmech.io.document import NOT_SUPPORTED, in_file, line_of, with_keys
from distmech.io.files import check_writable, read_commented_text, read_text, suffix_of, write_text
from distmech.io.foreign import Asked, read_foreign
from distmech.io.json_lines import parse_with_lines
from distmech.io.json_text import parse_json, write_json
from distmech.io.shared_models import expand_models
from distmech.io.yaml_writer import write_yaml
from distmech.kinds import KINDS, is_model, module_for
from distmech.mdp.model import MDP

if TYPE_CHECKING:
    from distmech.models import Model

SCENARIO_FORMAT = 1
_REPLACEABLE = {
    "graphical": ("discount",),
    "decpomdp": ("horizon", "discount"),
    "edicr": ("horizon",),
    "population": ("horizon", "discount"),
}
"""The keys that the keywords of `load` can stand in for."""
_MOST_JSON_WITH_LINES = 2_000_000
_VERSION = re.compile(r" *[0-9]{1,9}(\.0)? *")
_SUFFIXES = (".json", ".yaml", ".yml")


def load(
    path: str | os.PathLike[str],
    *,
    horizon: int | None = None,
    discount: float | None = None,
    fully_observed: bool = False,
) -> Model:
    """The validated model in a file, plain or gzipped. Any fault in it raises InputError.

    The file is a YAML or JSON scenario, a CATS auction, one of Cassandra's .mdp and .POMDP, or a .dpomdp. The keywords
    are for the last three: `horizon` is the number of steps, `discount` replaces the file's, and `fully_observed`
    reads a POMDP as the MDP beneath it. The first two also replace a scenario's top-level keys of those names.
    """
    file = _as_path(path)
    asked = Asked(horizon, discount, fully_observed)
    with in_file(os.fspath(path)), collector_paused():
        if suffix_of(file) not in _SUFFIXES:
            return read_foreign(file, asked)
        text = read_text(file) if _is_json(file) else read_commented_text(file)
        if text.lstrip().startswith("```"):
            raise InputError("the file starts with Markdown's code fence; remove the lines of ```", "line 1")
        document = (parse_json if _is_json(file) else _parse_yaml)(text) if text and not text.isspace() else None
        if not _is_json(file) or len(text) > _MOST_JSON_WITH_LINES or "\n" not in text.strip():
            del text
            return _model_of(document, file.parent, asked)
        try:
            return _model_of(document, file.parent, asked)
        except InputError as error:
            if document is None or isinstance(error, TooLargeError):
                raise
            with warnings.catch_warnings(action="ignore"), suppress(RecursionError):
                _model_of(canonical_document(parse_with_lines(text), text), file.parent, asked)
            raise


def _model_of(document: Any, folder: Path, asked: Asked) -> Model:
    try:
        kind = _kind_of(document)
        replaced = {key: value for key, value in asked.given().items() if key in _REPLACEABLE.get(kind, ())}
        asked.only(f"a scenario of kind {kind}", *replaced)
        document = expand_models(with_keys(document, replaced, without="$schema"))
        model: Model = getattr(module_for(kind, "formats"), f"read_{kind}")(document, folder)
        return model
    except RecursionError:
        raise InputError("lists and mappings are nested far deeper than any scenario needs") from None


def save(model_or_result: Model | MDP | Result | Simulation, path: str | os.PathLike[str]) -> None:
    """Write a scenario or a result, as YAML or JSON by the path's suffix. The file is replaced whole or not at all."""
    file = _as_path(path)
    with collector_paused():
        document = _document_of(model_or_result)
        with in_file(os.fspath(path)):
            write_text(file, write_json(document) if _is_json(file) else write_yaml(document))


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now the error that `save` would raise for this path, so that no work is lost to it."""
    with in_file(os.fspath(path)):
        _is_json(Path(path))
        check_writable(Path(path))


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    return Path(path)


def _is_json(path: Path) -> bool:
    if suffix_of(path) not in _SUFFIXES:
        raise InputError("expected a file whose name ends in .yaml, .yml or .json")
    return suffix_of(path) == ".json"


def _parse_yaml(text: str) -> Any:
    from distmech.io.yaml_reader import parse_yaml

    return parse_yaml(text)


def _kind_of(document: object) -> str:
    if document is None:
        raise InputError("the file is empty")
    if not isinstance(document, dict):
        raise InputError(f"a scenario is a mapping with the keys 'format' and 'kind', not {quoted(document)}")
    for key, example in (("format", SCENARIO_FORMAT), ("kind", next(iter(KINDS)))):
        if key not in document:
            raise InputError(f"the key {quoted(key)} is missing; add it, as in `{key}: {example}`")
    version, kind = document["format"], document["kind"]
    if isinstance(version, str) and _VERSION.fullmatch(version):
        version = int(float(version))
    if type(version) is int and version > SCENARIO_FORMAT:
        cause = f"format {quoted(version)} {NOT_SUPPORTED}, which reads format {SCENARIO_FORMAT}"
        raise InputError(cause, *line_of(document, "format"))
    if isinstance(version, bool) or version != SCENARIO_FORMAT:
        raise InputError(f"format must be {SCENARIO_FORMAT}, not {quoted(version)}", *line_of(document, "format"))
    if "status" in document and "stats" in document:
        raise InputError("this is a result, not a scenario")
    if isinstance(kind, str) and kind.strip().lower() in KINDS:
        return kind.strip().lower()
    raise InputError(unknown("kind", kind, KINDS).cause, *line_of(document, "kind"))


def _document_of(item: Any) -> dict[str, Any]:
    if isinstance(item, Result | Simulation):
        return item.to_dict()
    if not is_model(item := as_scenario(item)):
        raise InputError(f"only a scenario, such as an Auction, or a result can be saved, not {quoted(item)}")
    write = getattr(module_for(item.kind, "formats"), f"write_{item.kind}")
    return {"format": SCENARIO_FORMAT, "kind": item.kind, **as_typed(write(item))}
