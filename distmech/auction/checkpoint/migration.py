"""Opening a checkpoint of format 1, which had one form for plain auctions and another for all the rest."""

from __future__ import annotations

import ast
import json
import math
from typing import Any

import numpy as np

from distmech.auction.agents.factored.tabulated import is_flattened
from distmech.auction.checkpoint.archive import CHECKPOINT_FORMAT
from distmech.auction.checkpoint.checkpoint import Checkpoint, key_of
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.arrays import offsets


def migrate(checkpoint: Checkpoint, search: WinnerDetermination) -> None:
    convert = _from_programs if checkpoint.has_programs else _from_plain
    # Every factored agent bid its ALP then, and those values say nothing of a flat model's.
    kept = {} if any(map(is_flattened, search.instance.bids)) else checkpoint.entries
    checkpoint.entries = dict(convert(checkpoint, search, *item) for item in kept.items())
    checkpoint.arrays.pop("plans", None)
    checkpoint.version = CHECKPOINT_FORMAT


def _from_plain(checkpoint: Checkpoint, search: WinnerDetermination, key: str, old: dict[str, Any]) -> tuple[str, Any]:
    """Its bounds counted the absent agent's value without resources."""
    absent = json.loads(key)[0]
    left_out = 0.0 if absent is None else float(search.pricing.pool.base[absent])

    def own(bound: float) -> float:
        return math.nextafter(bound - left_out, math.inf) if left_out and math.isfinite(bound) else bound

    entry = {"columns": old["bundles"], "value": -math.inf, "bound": own(old["bound"])}
    if "open" in old:
        entry |= {"open": [[own(bound), path] for bound, path in old["open"]], "closed": own(old["closed"])}
    return key, entry


def _from_programs(
    checkpoint: Checkpoint, search: WinnerDetermination, key: str, old: dict[str, Any]
) -> tuple[str, Any]:
    """It had plans only for the allocation: the solutions of the agents' programs, end to end."""
    (absent, shares), linking, plans = ast.literal_eval(key), search.instance.linking, checkpoint.arrays["plans"]
    supply = linking.supply if absent is None else linking.supply_without(search.instance.names[absent])
    first, columns = offsets([len(bid.model.program.objective) for bid in search.instance.bids]), None
    if absent is None and len(plans) == first[-1]:
        solutions = enumerate(np.split(plans, first[1:-1]))
        columns = [[agent, ["solution", x.nonzero()[0].tolist(), x[x != 0].tolist()]] for agent, x in solutions]
    # It gave every agent that has a program an entry, also those without a risk.
    shares = {agent: own for agent, own in shares.items() if own}
    return key_of(absent, supply, shares), {"columns": columns, "value": old["value"], "bound": old["bound"]}
