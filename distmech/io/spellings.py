"""Names that look alike, and are not the same."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

from distmech.core.errors import quoted
from distmech.core.notices import warn


def warn_of_lookalikes(what: str, names: Sequence[str]) -> None:
    """Warn of the first two that differ only in case, spacing, a final full stop or `.0`, or a letter's form."""
    seen: dict[str, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold().strip().removesuffix(".")
        # A data frame that is saved may turn the 1 of some cells into 1.0.
        if folded.removesuffix(".0").isdigit():
            folded = folded.removesuffix(".0")
        # Single letters, such as a and A, differ by case on purpose.
        if len(folded) <= 1 and not folded.isdigit():
            continue
        first = seen.setdefault(" ".join(folded.split()), name)
        if first != name:
            both = f"{quoted(first)} and {quoted(name)}"
            warn(f"{both} are different {what}; if they are meant to be one, spell them alike")
            return


def respelt(names: Sequence[str], known: Iterable[object]) -> Sequence[str]:
    """Each name as it was typed where it is `known`, which is the spelling that a fingerprint takes."""
    spelling = {name: name for name in known if isinstance(name, str) and not name.isascii()}
    return [spelling.get(name, name) for name in names] if spelling else names
