"""Seeded combinatorial auctions in CATS's file format, shaped like its distributions but not drawn from them."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator

Offer = tuple[set[int], float]
Family = Callable[[random.Random, int], Iterator[list[Offer]]]
"""From a number of goods to an endless line of bidders, each with bids of which one may win."""


def _clustered(rng: random.Random, goods: int, near: Callable[[int], int]) -> Iterator[list[Offer]]:
    """A bundle grows by goods `near` those it has, and is worth more than its parts. Substitutes overlap it."""
    common = [rng.uniform(1, 100) for _ in range(goods)]

    def grown(bundle: set[int], size: int) -> set[int]:
        while len(bundle) < size:
            bundle.add(near(rng.choice(sorted(bundle))))
        return bundle

    while True:
        own = [max(value + rng.uniform(-50, 50), 1) for value in common]
        size = min(1 + int(rng.expovariate(1 / 7)), goods // 2)
        first = grown({rng.randrange(goods)}, size)
        bundles = [first, *(grown({good}, size) for good in rng.sample(sorted(first), min(size - 1, 5)))]
        yield [(bundle, sum(own[good] for good in bundle) + size**1.2) for bundle in bundles]


def regions(rng: random.Random, goods: int) -> Iterator[list[Offer]]:
    """Neighbouring plots on a square."""
    side = math.isqrt(goods)
    return _clustered(rng, goods, lambda good: (good + rng.choice((-1, 1, -side, side))) % goods)


def arbitrary(rng: random.Random, goods: int) -> Iterator[list[Offer]]:
    """Goods that go together without any geometry."""
    ties = [[rng.random() ** 3 for _ in range(goods)] for _ in range(goods)]
    return _clustered(rng, goods, lambda good: rng.choices(range(goods), ties[good])[0])


def matching(rng: random.Random, goods: int) -> Iterator[list[Offer]]:
    """A slot to take off at one of four airports and a slot to land at another, worth less the later they are."""
    slots = goods // 4
    while True:
        (origin, end), time, value = rng.sample(range(4), 2), rng.randrange(slots - 2), rng.uniform(1, 20)
        times = [(time + late, time + late + flight) for late in range(3) for flight in (2, 3, 4)]
        yield [
            ({origin * slots + off, end * slots + on}, value * 0.9 ** (on - time) * 0.85 ** (on - off))
            for off, on in times
            if on < slots
        ]


def scheduling(rng: random.Random, goods: int) -> Iterator[list[Offer]]:
    """A run of periods on one machine, anywhere from a release to a deadline."""
    while True:
        length, value = rng.randint(1, 10), rng.uniform(0.5, 1.5)
        release = rng.randrange(goods - length + 1)
        starts = range(release, min(release + rng.randint(1, 15), goods - length + 1))
        yield [(set(range(at, at + length)), value * length**1.2 * 0.98 ** (at - release)) for at in starts]


def decay(rng: random.Random, goods: int) -> Iterator[list[Offer]]:
    """One bid a bidder, for a few goods at random."""
    while True:
        size = min(1 + int(rng.expovariate(0.3)), goods)
        yield [(set(rng.sample(range(goods), size)), rng.uniform(1, 1000) * size)]


FAMILIES: dict[str, Family] = {each.__name__: each for each in (regions, arbitrary, matching, scheduling, decay)}


def cats_bids(family: str, goods: int, bids: int, seed: int) -> list[Offer]:
    """At least so many bids, with a dummy good for each bidder that has several."""
    offers: list[Offer] = []
    dummy, bidders = goods, FAMILIES[family](random.Random(seed), goods)
    while len(offers) < bids:
        several = len(own := next(bidders)) > 1
        offers += [(bundle | {dummy} if several else bundle, round(price, 3)) for bundle, price in own]
        dummy += several
    return offers


def cats_text(offers: list[Offer], goods: int) -> str:
    dummies = max(max(max(bundle) for bundle, _ in offers) + 1 - goods, 0)
    lines = ["\t".join(map(str, [at, price, *sorted(bundle), "#"])) for at, (bundle, price) in enumerate(offers)]
    return "\n".join([f"goods {goods}", f"bids {len(offers)}", f"dummy {dummies}", "", *lines, ""])
