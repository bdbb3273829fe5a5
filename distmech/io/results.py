"""`load_result`: a result or a simulation, back from the file that it was saved to."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from distmech.core.errors import InputError, TooLargeError, quoted, unknown
from distmech.core.plain import restore
from distmech.core.result import RESULT_FORMAT
from distmech.core.simulation import Simulation
from distmech.io.document import in_file
from distmech.io.files import read_text, suffix_of
from distmech.io.json_text import parse_json
from distmech.kinds import KINDS, module_for


def load_result(path: str | os.PathLike[str]) -> Any:
    """The result, of its kind's own class, in a file from `save`, `solve -o` or `solve --json`; or a `Simulation`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    with in_file(os.fspath(path)):
        text = read_text(Path(path))
        if not text.strip():
            raise InputError("the file is empty")
        if suffix_of(Path(path)) in (".yaml", ".yml"):
            from distmech.io.yaml_reader import parse_yaml

            return read_result(parse_yaml(text))
        return read_result(parse_json(text))


def read_result(document: object) -> Any:
    """The inverse of a result's `to_dict`."""
    if not isinstance(document, dict) or not {"format", "kind"} <= document.keys():
        raise InputError("this is not a result, which is a mapping with the keys 'format', 'kind' and 'status'")
    version, kind = document["format"], document["kind"]
    if isinstance(version, bool) or version != RESULT_FORMAT:
        raise InputError(f"format {quoted(version)} is unknown to this version, which reads format {RESULT_FORMAT}")
    if kind == Simulation.kind:
        return restore(Simulation, document)
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("kind of result", kind, KINDS)
    if not {"status", "stats"} & document.keys():
        raise InputError("this is a scenario, not a result; `distmech solve` writes a result with -o")
    try:
        return restore(getattr(module_for(kind, "model"), KINDS[kind].result), document)
    except RecursionError:
        raise TooLargeError("lists and mappings are nested far deeper than any result needs") from None
