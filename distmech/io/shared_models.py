"""`models`: keys that many agents share, written once. An agent takes them with `model: NAME`."""

from __future__ import annotations

from collections import Counter
from typing import Any

from distmech.core.errors import InputError, TooLargeError, as_name, located, quoted, unknown
from distmech.io.document import MOST_REPEATED_VALUES, VALUES_PER_KEY, in_entry, named, with_keys


def expand_models(document: dict[str, Any]) -> dict[str, Any]:
    """The scenario as if each agent had its model's keys. The values are shared, not copied."""
    if "models" not in document or not isinstance(document.get("agents"), dict):
        return document
    models, agents, expanded, uses = named(document, "models"), document["agents"], {}, Counter[str]()
    for name, model in models.items():
        with in_entry(models, name, "model"):
            if not isinstance(model, dict) or "model" in model:
                raise InputError(f"expected a mapping of an agent's keys, without `model`, not {quoted(model)}")
    users = {name: entry for name, entry in agents.items() if isinstance(entry, dict) and "model" in entry}
    for name, entry in users.items():
        with in_entry(agents, name, "agent"), located("model"):
            if (wanted := as_name(entry["model"], "its name")) not in models:
                raise unknown("model", wanted, models)
            uses[wanted] += 1
    # Rows have a limit of their own.
    repeated = sum((count - 1) * _size(models[name] | {"transitions": None}) for name, count in uses.items())
    if repeated > MOST_REPEATED_VALUES:
        raise TooLargeError(f"models repeat {repeated:,} values, and the limit is {MOST_REPEATED_VALUES:,}")
    for name, entry in users.items():
        expanded[name] = with_keys(models[str(entry["model"])], entry, without="model")
    return with_keys(document, {"agents": with_keys(agents, expanded)}, without="models")


def _size(value: object) -> int:
    if isinstance(value, dict):
        return sum(VALUES_PER_KEY + _size(item) for item in value.values())
    return 1 + sum(map(_size, value)) if isinstance(value, list) else 1
