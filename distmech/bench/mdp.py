"""One MDP, against QuantEcon's DiscreteDP: the same values on well-known models, and the time on large ones."""

from __future__ import annotations

import faulthandler
import importlib.util
import math
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from distmech.api import solve
from distmech.bench.isolation import isolated
from distmech.bench.mdp_families import FAMILIES, Arrays, forest
from distmech.bench.report import BenchTable, Finding, Row, Settings
from distmech.core.errors import DistmechError, InputError
from distmech.core.options import DEFAULT_GAP
from distmech.core.result import Status
from distmech.mdp.model import MDP

T = TypeVar("T")

_METHODS = {"mpi": "modified policy iteration", "pi": "policy iteration", "vi": "value iteration"}
_CAP_SECONDS = 5.0
_REPEATS = 3


def mdp(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    if not all(map(importlib.util.find_spec, ("quantecon", "gymnasium"))):
        raise InputError("this suite needs QuantEcon and Gymnasium; in the checkout, run: pip install '.[bench]'")
    settings.announce("values on well-known models")
    known, differences = zip(*isolated(_agreement, settings.quick)[0], strict=True)
    states, cap = 3000 if settings.quick else 100_000, settings.time_limit or _CAP_SECONDS
    rows, findings = [], [Finding("largest relative difference from QuantEcon", max(differences), most=DEFAULT_GAP)]
    for family in ["forest"] if settings.quick else FAMILIES:
        for seed in range(settings.seeds or 1):
            row, ratio = _contest(settings, (family, states, seed), cap)
            rows.append(row)
            findings.append(Finding(f"our time over QuantEcon's best, {family}, seed {seed}", ratio, most=1))
    return [
        BenchTable("Values from the start", list(known)),
        BenchTable(f"Seconds for {states:,} states", rows),
    ], findings


def _contest(settings: Settings, instance: tuple[str, int, int], cap: float) -> tuple[Row, float]:
    settings.announce(f"{instance[0]}: distmech")
    (building, seconds, value), peak = isolated(_ours, instance)
    row: Row = {"model": instance[0], "from_arrays": building, "distmech": seconds}
    best = cap
    for method in ["mpi"] if settings.quick else _METHODS:
        settings.announce(f"{instance[0]}: QuantEcon's {_METHODS[method]}")
        try:
            (theirs, its_value), _ = isolated(_theirs, instance, method, DEFAULT_GAP * abs(value), cap)
        except DistmechError as error:
            if not str(error).endswith("exit code 1"):
                raise
            row[f"QuantEcon {method}"] = f"over {cap:g}"
            continue
        if not math.isclose(its_value, value, rel_tol=DEFAULT_GAP):
            raise DistmechError(f"on {instance[0]}, QuantEcon's value is {its_value} and ours is {value}")
        row[f"QuantEcon {method}"], best = theirs, min(best, theirs)
    return row | {"ratio": seconds / best, "peak MB": peak}, seconds / best


def _quickest(work: Callable[[], T]) -> tuple[float, T]:
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < 2:
        began = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - began)
    return min(times), outcome


def _ours(instance: tuple[str, int, int]) -> tuple[float, float, float]:
    """The seconds to build and to solve, and the value. Each solve has a new model, so that nothing is cached."""
    family, states, seed = instance
    arrays = FAMILIES[family](states, seed)
    solve(FAMILIES[family](3000, seed).mdp())
    building, solving = [], []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        model = arrays.mdp()
        building.append((built := time.perf_counter()) - began)
        result = solve(model)
        solving.append(time.perf_counter() - built if result.status is Status.OPTIMAL else math.inf)
    return min(building), min(solving), result.value


def _theirs(instance: tuple[str, int, int], method: str, accuracy: float, cap: float) -> tuple[float, float]:
    """Its time leaves out compiling. A watchdog ends the process, as a factorisation cannot be interrupted."""
    from quantecon.markov import DiscreteDP

    warnings.simplefilter("ignore")  # A warning would be taken for the reason why the process ended.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    family, states, seed = instance
    DiscreteDP(*FAMILIES[family](20, seed)).solve(method)
    peer = DiscreteDP(*FAMILIES[family](states, seed))

    def work() -> float:
        faulthandler.dump_traceback_later(cap, file=nowhere, exit=True)
        values = peer.solve(method, epsilon=accuracy, max_iter=10**9).v
        faulthandler.cancel_dump_traceback_later()
        return float(values.mean())

    return _quickest(work)


def _agreement(quick: bool) -> list[tuple[Row, float]]:
    from gymnasium.envs.toy_text import FrozenLakeEnv, TaxiEnv
    from quantecon.markov import DiscreteDP

    cases = {f"forest of {n:,}": (forest(n).mdp(), forest(n), np.full(n, 1 / n)) for n in (3, 1000)}
    worlds = {"FrozenLake 4x4": FrozenLakeEnv(), "FrozenLake 8x8": FrozenLakeEnv(map_name="8x8")}
    for name, world in (worlds if quick else worlds | {"Taxi": TaxiEnv()}).items():
        start = np.append(world.initial_state_distrib, 0)
        cases[name] = MDP.from_gymnasium(world, discount=0.99), environment_arrays(world.P, 0.99), start
    rows: list[tuple[Row, float]] = []
    for name, (model, arrays, start) in cases.items():
        ours, theirs = solve(model).value, float(start @ DiscreteDP(*arrays).solve("pi").v)
        rows.append(({"model": name, "distmech": ours, "QuantEcon": theirs}, abs(ours / theirs - 1)))
    return rows


def environment_arrays(table: Any, discount: float) -> Arrays:
    """A Gymnasium table for the peer, made without our importer. A last state absorbs the episodes that end."""
    states, actions = len(table) + 1, len(table[0])
    chances, rewards = np.zeros((states, actions, states)), np.zeros((states, actions))
    chances[-1, :, -1] = 1
    for state, action in np.ndindex(states - 1, actions):
        for chance, successor, reward, ends in table[state][action]:
            chances[state, action, -1 if ends else successor] += chance
            rewards[state, action] += chance * reward
    pair = np.arange(states * actions)
    return Arrays(
        rewards.ravel(), sp.csr_matrix(chances.reshape(-1, states)), discount, pair // actions, pair % actions
    )
