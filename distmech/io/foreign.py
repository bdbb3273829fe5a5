"""Files in other tools' formats: which one a file is in, and which of `load`'s keywords it takes."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distmech.core.errors import InputError, as_discount, quoted
from distmech.io.files import EncodingError, decode, read_bytes, suffix_of

if TYPE_CHECKING:
    from distmech.models import Model

_BY_SUFFIX = {".dpomdp": "dpomdp", ".mdp": "cassandra", ".pomdp": "cassandra", ".cats": "cats"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_BY_CONTENT = {
    "scenario": r"^[ \t{]*[\"']?(format|kind)[\"']?[ \t]*:",
    "dpomdp": r"^[ \t]*agents[ \t]*:",
    "cassandra": r"^[ \t]*(states|actions)[ \t]*:",
    "cats": r"^[ \t]*(goods[ \t]+\d+|\d+[ \t]+\d[^\n#]*#[ \t]*$)",
}


@dataclass(frozen=True)
class Asked:
    """The keywords of `load`."""

    horizon: int | None
    discount: float | None
    fully_observed: bool

    def __post_init__(self) -> None:
        if (horizon := self.horizon) is not None:
            if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 1:
                raise InputError(f"the horizon must be a whole number, 1 or more, not {quoted(horizon)}")
            object.__setattr__(self, "horizon", int(horizon))
        if self.discount is not None:
            object.__setattr__(self, "discount", as_discount(self.discount, "the discount"))
        if not isinstance(self.fully_observed, bool):
            raise InputError(f"fully_observed must be True or False, not {quoted(self.fully_observed)}")

    def given(self) -> dict[str, object]:
        """Those that are set. A discount of 0 is one."""
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def only(self, what: str, *taken: str) -> None:
        """Refuse the keywords that a file of this sort would ignore."""
        for name in self.given():
            if name not in taken:
                files = f".mdp, .POMDP and .dpomdp files, and kinds with one `{name}` for the whole scenario"
                files = ".POMDP files" if name == "fully_observed" else files
                raise InputError(f"--{name.replace('_', '-')} is for {files}, and this is {what}")


def read_foreign(path: Path, asked: Asked) -> Model:
    """The model in a file that is known by its suffix, or else by what it holds."""
    data = read_bytes(path)
    if suffix_of(path) in _TABLES:
        raise InputError("this is a table; name it in a scenario, under `transitions`, `resources` or `needs`")
    try:
        text = decode(data)
    except EncodingError:
        text = decode(data, "latin-1")  # These formats are ASCII, apart from their comments.
    del data
    if not text or text.isspace():
        raise InputError("the file is empty")
    by_content = (name for name, sign in _BY_CONTENT.items() if re.search(sign, text[:1_000_000], re.M | re.I))
    match _BY_SUFFIX.get(suffix_of(path)) or next(by_content, None):
        case "dpomdp":
            from distmech.planning.decpomdp.dpomdp import read_dpomdp

            asked.only("a Dec-POMDP", "horizon", "discount")
            return read_dpomdp(text, horizon=asked.horizon, discount=asked.discount)
        case "cassandra":
            from distmech.auction.files.cassandra import read_cassandra

            return read_cassandra(text, **vars(asked))
        case "cats":
            from distmech.auction.files.cats import read_cats

            asked.only("a CATS auction")
            return read_cats(text)
        case "scenario":
            raise InputError("a scenario needs a file whose name ends in .yaml, .yml or .json")
    raise InputError(
        "expected a scenario whose name ends in .yaml, .yml or .json, a CATS auction, or a .mdp, .POMDP or .dpomdp file"
    )
