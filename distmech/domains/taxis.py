"""A taxi fleet over city zones, with made-up demand or with that of a table of trips.

In each zone a taxi can seek a fare, wait, or drive empty to another zone. Every trip takes one step. Seekers share the
zone's demand, so each one's chance of a fare falls as they grow in number.
"""

import math
from collections import defaultdict
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from distmech.core.errors import InputError
from distmech.domains.crowds import Horizon, Seed, Size, rounded
from distmech.domains.settings import Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.planning.population.model import Population

_USUAL_FARE = 10.0
_HIRED = 0.75
"""Under linear rewards: the chance that a seeker is hired, which is right when there are as many as trips."""
_DESTINATIONS = 5


class _Trips(NamedTuple):
    step: int
    origin: str
    destination: str
    trips: float
    fare: float


@checked
def taxis(
    *,
    size: Size = 500,
    zones: Annotated[int, Parameter("Zones of the made-up city.", 2, 2000)] = 9,
    horizon: Horizon = 24,
    trips: Annotated[str, Parameter("A table: origin, destination and, if known, trips, fare and step.")] = "",
    form: Annotated[
        str, Parameter("How a fare's chance falls: linear or steps.", choices=("linear", "steps"))
    ] = "linear",
    cost: Annotated[
        float, Parameter("What driving empty costs, as a share of the fare for the same way.", 0, 100)
    ] = 0.2,
    seed: Seed = 0,
) -> "Population":
    """A fleet of taxis that share the fares in each zone of a city, hour by hour.

    In a table of trips, a row stands for 1 trip at a fare of 10 unless it says otherwise. Without a `step` column its
    trips are wanted at every step, and with one the table repeats if the horizon is longer.
    """
    from distmech.planning.population.crowding import Crowding
    from distmech.planning.population.model import AgentType, Population

    demand, fares = _from_table(trips) if trips else _made_up(size, zones, horizon, Random(seed))
    names = list(dict.fromkeys([each.origin for each in demand] + [each.destination for each in demand]))
    check_size(len(names) * (len(names) + horizon), "merge some zones")
    usual, period = _mean_fare(demand), 1 + max(each.step for each in demand)
    rows = [(zone, action, zone, 1.0, 0.0) for zone in names for action in ("wait", "seek")]
    rows += [(a, f"to {b}", b, 1.0, -rounded(cost * fares.get((a, b), usual))) for a in names for b in names if a != b]
    leaving, started = defaultdict(list), dict.fromkeys(names, 0.0)
    for each in demand:
        leaving[each.step, each.origin].append(each)
        started[each.origin] += each.trips
    crowding = []
    for (step, zone), wanted in sorted(leaving.items()):
        if step < horizon:
            times = range(step, horizon, period) if period > 1 else None
            crowding.append(Crowding(zone, "seek", times=times, **_seeking(zone, wanted, size, form)))
    total = sum(started.values())
    fleet = AgentType(rows, size=size, start={zone: round(share / total, 12) for zone, share in started.items()})
    return Population(fleet, horizon=horizon, crowding=crowding)


def _mean_fare(trips: list[_Trips]) -> float:
    return sum(each.trips * each.fare for each in trips) / sum(each.trips for each in trips)


def _seeking(zone: str, wanted: list[_Trips], size: int, form: str) -> dict[str, Any]:
    """Under either form the seekers together never take more than the fares of the trips that are wanted."""
    trips, fare = sum(each.trips for each in wanted), _mean_fare(wanted)

    def moves(hired: float) -> dict[str, float]:
        chances = defaultdict(float, {zone: 1 - hired})
        for each in wanted:
            chances[each.destination] += hired * each.trips / trips
        return {name: round(chance, 10) for name, chance in chances.items() if chance}

    if form == "linear":
        return {"reward": {"linear": (rounded(-fare / (4 * trips)), rounded(fare))}, "next": moves(_HIRED)}
    edges = [*(edge for share in (1, 2, 4) if (edge := rounded(share * trips)) < size), size]
    hired = [(edge, min(trips / edge, 1.0)) for edge in edges]
    return {
        "reward": {"steps": [(edge, rounded(fare * chance)) for edge, chance in hired]},
        "next": {"steps": [(edge, moves(chance)) for edge, chance in hired]},
    }


def _made_up(size: int, zones: int, horizon: int, random: Random) -> tuple[list[_Trips], dict[tuple[str, str], float]]:
    """Zones on a grid, each with its own rush hour in a day of 24 steps, and fares that rise with the distance."""
    check_size(zones * (zones + horizon), "use fewer zones")
    places = {f"z{number}": divmod(number, math.ceil(math.sqrt(zones))) for number in range(zones)}
    fares = {(a, b): 4 + 3 * math.dist(places[a], places[b]) for a in places for b in places}
    demand = []
    for zone in places:
        rush, busy = random.uniform(0, 24), random.uniform(0.2, 1) * size / zones
        shares = {to: random.uniform(0.2, 1) for to in random.sample(list(places), min(_DESTINATIONS, zones))}
        for step in range(min(horizon, 24)):
            trips = busy * (1 + 0.8 * math.cos(math.tau * (step - rush) / 24)) / sum(shares.values())
            demand += [_Trips(step, zone, to, trips * share, fares[zone, to]) for to, share in shares.items()]
    return demand, fares


def _from_table(path: str) -> tuple[list[_Trips], dict[tuple[str, str], float]]:
    from distmech.io.document import in_file
    from distmech.io.tables import read_table

    defaults = {"step": 0.0, "trips": 1.0, "fare": _USUAL_FARE}
    with in_file(path):
        table = read_table(
            path, Path(), required=("origin", "destination"), optional=(*defaults,), numeric=(*defaults,)
        )
        columns = {
            name: table.numbers(name).tolist() if name in table else [usual] * len(table)
            for name, usual in defaults.items()
        }
        for name, numbers in columns.items():
            for row, number in enumerate(numbers):
                if number < 0 or (name == "step" and number % 1):
                    kind = "a whole number" if name == "step" else "a number"
                    raise InputError(f"expected {kind}, zero or more, not {number:g}", table.place(row, name))
        places = table.names("origin"), table.names("destination")
        rows = map(_Trips, map(int, columns["step"]), *places, columns["trips"], columns["fare"])
        if not (demand := [each for each in rows if each.trips]):
            raise InputError("the table has no trips")
    ways = defaultdict(list)
    for each in demand:
        ways[each.origin, each.destination].append(each)
    fares = {way: _mean_fare(trips) for way, trips in ways.items()}
    return demand, {way[::-1]: fare for way, fare in fares.items()} | fares
