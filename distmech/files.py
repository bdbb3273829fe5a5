"""`load`, `save` and `load_result`: scenarios and results of every kind, in and out of files."""

from __future__ import annotations

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from distmech.core.answers import ANSWERS, Answer
from distmech.core.errors import InputError, TooLargeError, quoted, unknown
from distmech.core.names import as_typed, canonical_document
from distmech.core.options import LoadOptions
from distmech.core.plain import restore
from distmech.core.result import RESULT_FORMAT, Model, Result
from distmech.core.simulation import Simulation
from distmech.io.document import NOT_SUPPORTED, collector_paused, expand_models, in_file, line_of, with_keys
from distmech.io.files import (
    EncodingError,
    check_writable,
    decode,
    read_bytes,
    read_commented_text,
    read_text,
    suffix_of,
    write_text,
)
from distmech.io.json_text import parse_json, parse_with_lines, write_json
from distmech.io.schema import SCENARIO_FORMAT, Schema, schema_of
from distmech.io.yaml_writer import write_yaml
from distmech.kinds import KINDS, ForeignFormat, all_kinds, as_model, kind_named
from distmech.mdp.model import MDP

_MOST_JSON_WITH_LINES = 2_000_000
"""A faulty JSON scenario of up to so many characters is read a second time, slowly, to find the fault's line."""
_MOST_SNIFFED = 1_000_000
"""A file's format shows within its first so many characters, even after a long comment."""
_VERSION = re.compile(r" *[0-9]{1,9}(\.0)? *")
_SUFFIXES = (".json", ".yaml", ".yml")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_SCENARIO_SIGN = r"^[ \t{]*[\"']?(format|kind)[\"']?[ \t]*:"


def load(
    path: str | os.PathLike[str],
    *,
    horizon: int | None = None,
    discount: float | None = None,
    fully_observed: bool = False,
    sharing: str | None = None,
) -> Model[Any]:
    """The validated model in a file, plain or gzipped. Any fault in it raises InputError.

    Args:
        path: A YAML or JSON scenario, a CATS auction, one of Cassandra's .mdp and .POMDP files, or a .dpomdp file.
        horizon: The number of steps, in place of any that the file gives.
        discount: What replaces the discount of a file that has one for the whole model.
        fully_observed: Whether to read a POMDP as the MDP beneath it.
        sharing: What replaces an auction's way of sharing per-step resources.

    Example:
        >>> list(distmech.load("scenarios/trucks.yaml").resources)
        ['truck', 'forklift', 'mechanic']
    """
    file = _as_path(path)
    options = LoadOptions(horizon, discount, fully_observed, sharing)
    with in_file(os.fspath(path)), collector_paused():
        return _read_scenario(file, options) if suffix_of(file) in _SUFFIXES else _read_foreign(file, options)


def _read_scenario(file: Path, options: LoadOptions) -> Model[Any]:
    is_json = _is_json(file)
    text = read_text(file) if is_json else read_commented_text(file)
    if text.lstrip().startswith("```"):
        raise InputError("the file starts with Markdown's code fence; remove the lines of ```", "line 1")
    if not text or text.isspace():
        raise InputError("the file is empty")
    document = parse_json(text) if is_json else _parse_yaml(text)
    if not is_json or len(text) > _MOST_JSON_WITH_LINES or "\n" not in text.strip():
        del text  # It may be as large as the model.
        return _model_of(document, file.parent, options)
    try:
        return _model_of(document, file.parent, options)
    except InputError as error:
        if document is None or isinstance(error, TooLargeError):
            raise
        # The fast parser keeps no lines. The slow one leads to the same error, with its line.
        with warnings.catch_warnings(action="ignore"), suppress(RecursionError):
            _model_of(canonical_document(parse_with_lines(text), text), file.parent, options)
        raise


def _model_of(document: Any, folder: Path, options: LoadOptions) -> Model[Any]:
    try:
        name = _kind_of(document)
        files = kind_named(name).files()
        replaced = {key: value for key, value in options.given().items() if key in files.replaceable}
        options.only(f"a scenario of kind {name}", *replaced)
        document = expand_models(with_keys(document, replaced, without="$schema"))
        model: Model[Any] = files.read(document, folder)
        return model
    except RecursionError:
        raise InputError("lists and mappings are nested far deeper than any scenario needs") from None


def _read_foreign(path: Path, options: LoadOptions) -> Model[Any]:
    """The model in a file of another tool's format."""
    data = read_bytes(path)
    if suffix_of(path) in _TABLE_SUFFIXES:
        raise InputError(
            "this is a table; name it in a scenario, under `agents`, `transitions`, `resources` or `needs`"
        )
    try:
        text = decode(data)
    except EncodingError:
        text = decode(data, "latin-1")  # These formats are ASCII, apart from their comments.
    del data
    if not text or text.isspace():
        raise InputError("the file is empty")
    model: Model[Any] = _format_of(path, text[:_MOST_SNIFFED]).read(text, options)
    return model


def _format_of(path: Path, beginning: str) -> ForeignFormat[Any]:
    """The format that the suffix names, or else the first whose sign is in the text."""

    def shows(sign: str) -> bool:
        return re.search(sign, beginning, re.MULTILINE | re.IGNORECASE) is not None

    # Later kinds go first, as a format may extend an earlier one: a .dpomdp file has the signs of Cassandra's too.
    formats: list[ForeignFormat[Any]] = [each for kind in reversed(all_kinds()) for each in kind.foreign_formats()]
    for each in formats:
        if suffix_of(path) in each.suffixes:
            return each
    if shows(_SCENARIO_SIGN):
        raise InputError("a scenario needs a file whose name ends in .yaml, .yml or .json")
    for each in formats:
        if shows(each.sign):
            return each
    raise InputError(
        "expected a scenario whose name ends in .yaml, .yml or .json, a CATS auction, or a .mdp, .POMDP or .dpomdp file"
    )


def save(model_or_result: Model[Any] | MDP | Result | Simulation | Answer, path: str | os.PathLike[str]) -> None:
    """Write a scenario or a result. The file is replaced whole or not at all.

    Args:
        model_or_result: A model, a result, a simulation, or the answer to a question.
        path: The file to write, as YAML or JSON by its suffix.

    Example:
        >>> distmech.save(distmech.load("scenarios/trucks.yaml"), "trucks.json")
    """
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
    if isinstance(item, Result | Simulation | Answer):
        return item.to_dict()
    if (model := as_model(item)) is None:
        raise InputError(f"only a scenario, such as an Auction, or a result can be saved, not {quoted(item)}")
    keys = kind_named(model.kind).files().write(model)
    return {"format": SCENARIO_FORMAT, "kind": model.kind, **as_typed(keys)}


def scenario_schema() -> Schema:
    """The JSON Schema of a scenario of any kind."""
    return schema_of({name: kind_named(name).schema() for name in KINDS})


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read a result into its kind's own class. It also reads a simulation, or the answer to a question.

    The files of earlier releases open too, and keys that are not known are passed over.

    Args:
        path: A file from `save`, or from a command's `-o` or `--json`.

    Example:
        >>> distmech.save(distmech.solve(distmech.load("scenarios/trucks.yaml")), "result.json")
        >>> round(distmech.load_result("result.json").value, 2)
        155.79
    """
    file = _as_path(path)
    with in_file(os.fspath(path)):
        text = read_text(file)
        if not text.strip():
            raise InputError("the file is empty")
        return read_result(_parse_yaml(text) if suffix_of(file) in (".yaml", ".yml") else parse_json(text))


def read_result(document: object) -> Any:
    """The inverse of a result's `to_dict`."""
    if not isinstance(document, dict) or not {"format", "kind"} <= document.keys():
        raise InputError("this is not a result, which is a mapping with the keys 'format', 'kind' and 'status'")
    version, kind = document["format"], document["kind"]
    if isinstance(version, bool) or version != RESULT_FORMAT:
        raise InputError(f"format {quoted(version)} is unknown to this version, which reads format {RESULT_FORMAT}")
    if kind == Simulation.kind:
        return restore(Simulation, document)
    if isinstance(kind, str) and kind in ANSWERS:
        return restore(ANSWERS[kind], document)
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("kind of result", kind, KINDS)
    if not {"status", "stats"} & document.keys():
        raise InputError("this is a scenario, not a result; `distmech solve` writes a result with -o")
    _, result_class = kind_named(kind).classes()
    try:
        return restore(result_class, document)
    except RecursionError:
        raise TooLargeError("lists and mappings are nested far deeper than any result needs") from None
