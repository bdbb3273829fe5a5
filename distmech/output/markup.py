"""HTML in which all text is escaped. Only what is of the class `Html` passes as markup."""

from __future__ import annotations

import html
from collections.abc import Iterable
from importlib import resources

from distmech.core.wording import printable


class Html(str):
    """Markup. Whatever is made from it by `+` or an f-string is plain text again."""

    __slots__ = ()


def escape(text: str) -> Html:
    """Text as markup, with what would be hidden or would reorder its neighbours spelt out."""
    return text if isinstance(text, Html) else Html(html.escape(printable(text)))


def join(parts: Iterable[str]) -> Html:
    """Text and markup, one after another."""
    return Html("".join(map(escape, parts)))


def tag(name: str, /, *children: str, **attributes: str | float | bool | None) -> Html:
    """An element. `class_` is written `class`, and `text_anchor` `text-anchor`; None and False leave a key out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None and value is not False
    )
    return Html(f"<{name}{written}>" + ("" if name in ("input", "meta") else f"{join(children)}</{name}>"))


def _attribute(value: str | float | bool) -> str:
    if isinstance(value, str):
        return html.escape(printable(value))
    return "" if value is True else f"{value:.1f}".removesuffix(".0")


def asset(name: str) -> Html:
    """A style sheet or a script of this package."""
    return Html(resources.files("distmech.output").joinpath(name).read_text("utf-8"))
