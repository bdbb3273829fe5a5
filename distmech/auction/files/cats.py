"""Combinatorial auctions as the CATS generator writes them (Leyton-Brown, Pearson and Shoham 2000).

After a header, each line is a bid: its number, its price, its goods and `#`. Goods numbered from the header's count
upwards are dummies, which keep the bids that share them from winning together.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import NamedTuple

from distmech.auction.model import Auction, Bid, Bidder, Resource
from distmech.core.errors import InputError, TooLargeError, located, quoted, warn
from distmech.io.numerals import DECIMAL

MOST_GOODS = 100_000
MOST_BIDS = 2_000_000
_LIMITS = {"goods": MOST_GOODS, "bids": MOST_BIDS, "dummy": MOST_BIDS}
_WHOLE = re.compile("[0-9]{1,18}")


class _Bid(NamedTuple):
    line: int
    price: float
    goods: list[int]


def read_cats(text: str) -> Auction:
    """A bidder is named for its first bid, and a good for its number: `bidder12`, `good3`."""
    counts, bids = _parse(text)
    if not bids:
        raise InputError("the file has no bids")
    if counts.get("bids", len(bids)) != len(bids):
        warn(f"the header counts {counts['bids']:,} bids, and the file has {len(bids):,}; is it whole?")
    goods, groups = counts["goods"], _bidders(bids, counts["goods"])
    sharers = Counter(good for group in groups for good in {good for at in group for good in bids[at].goods})
    kept = sorted(good for good, count in sharers.items() if good >= goods and count > 1)
    if kept:
        warn(f"dummy good {kept[0]} joins bids of which several can win; they are priced as different bidders' bids")
    names = {good: f"good{good}" for good in range(goods)} | {good: f"dummy{good}" for good in kept}
    agents = {}
    for group in groups:
        listed = []
        for line, price, wanted in map(bids.__getitem__, group):
            with located(f"line {line}"):
                listed.append(Bid({names[good]: 1 for good in wanted if good in names}, price))
        agents[f"bidder{group[0]}"] = Bidder(listed)
    return Auction(dict.fromkeys(names.values(), Resource(1)), agents)


def _bidders(bids: dict[int, _Bid], goods: int) -> list[list[int]]:
    """The bids' numbers by bidder. A bid with several dummies goes with the most used."""
    uses = Counter(good for bid in bids.values() for good in bid.goods if good >= goods)
    groups: dict[int, list[int]] = {}
    for number, bid in bids.items():
        dummies = sorted(good for good in bid.goods if good >= goods)
        groups.setdefault(max(dummies, key=uses.__getitem__, default=-1 - number), []).append(number)
    return list(groups.values())


def _parse(text: str) -> tuple[dict[str, int], dict[int, _Bid]]:
    if (marks := text.count("#")) > MOST_BIDS + 1:
        raise TooLargeError(f"the file has {marks:,} bids, and the limit is {MOST_BIDS:,}")
    counts: dict[str, int] = {}
    bids: dict[int, _Bid] = {}
    for line, content in enumerate(text.split("\n"), 1):
        if not (words := content.partition("%")[0].replace("#", " # ").lower().split()):
            continue
        try:
            if words[0] in _LIMITS and len(words) == 2 and not bids:
                _count(counts, *words)
            elif not counts and words[2:] in ([], ["#"]) and len(words) > 1:
                _count(counts, "goods", words[0])
                _count(counts, "bids", words[1])
            else:
                number, bid = _bid(words, line, counts)
                if bids.setdefault(number, bid) is not bid:
                    raise InputError(f"bid {number} is repeated; it is also on line {bids[number].line}")
        except InputError as error:
            raise type(error)(error.cause, f"line {line}") from None
    return counts, bids


def _count(counts: dict[str, int], key: str, word: str) -> None:
    if key in counts:
        raise InputError(f"`{key}` is repeated")
    counts[key] = _whole(word, f"the count of {key}")
    if counts[key] > _LIMITS[key]:
        raise TooLargeError(f"the count of {key} is {counts[key]:,}, and the limit is {_LIMITS[key]:,}")


def _bid(words: list[str], line: int, counts: dict[str, int]) -> tuple[int, _Bid]:
    if "goods" not in counts:
        raise InputError(f"expected a header like `goods 5` before the bids, not {quoted(' '.join(words))}")
    if len(words) < 3 or words[-1] != "#":
        raise InputError(f"expected a bid's number, price, goods and then `#`, not {quoted(' '.join(words))}")
    if not DECIMAL.fullmatch(words[1]) or not math.isfinite(float(words[1])):
        raise InputError(f"the price must be a number, not {quoted(words[1])}")
    goods = [_whole(word, "a good") for word in words[2:-1]]
    if len(set(goods)) < len(goods):
        raise InputError(f"the bid lists good {Counter(goods).most_common(1)[0][0]} twice")
    if "dummy" in counts and goods and max(goods) >= counts["goods"] + counts["dummy"]:
        raise InputError(
            f"good {max(goods)} is beyond the header's {counts['goods']} goods and {counts['dummy']} dummies"
        )
    return _whole(words[0], "a bid's number"), _Bid(line, float(words[1]), goods)


def _whole(word: str, what: str) -> int:
    if not _WHOLE.fullmatch(word):
        raise InputError(f"{what} must be a whole number, not {quoted(word)}")
    return int(word)
