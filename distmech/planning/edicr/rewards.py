"""An EDI-CR model under other rewards, and what its rewards alone say about its value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats
from distmech.planning.edicr.tables import Tables, World
from distmech.planning.sequence_form import rounding_share


def rounding_of(tables: Tables) -> float:
    """The error of a value that was worked out without subtraction, as a share of its magnitude."""
    outcomes = sum(int(np.bincount(world.outcomes.pair).max()) for world in tables.worlds)
    return rounding_share(tables.horizon, len(tables.worlds), outcomes + len(tables.bonuses))


def by_size(tables: Tables) -> Tables:
    """Every reward counts by its size, so a value is a magnitude."""
    return _rewarded(tables, _sizes, abs)


def raised(tables: Tables) -> Tables:
    """Every reward is raised by the rounding that it may suffer, so no value that is worked out is too low."""
    share = rounding_of(tables)
    return _rewarded(
        tables, lambda world: world.rewards + share * _sizes(world), lambda reward: reward + share * abs(reward)
    )


def softened(tables: Tables, threshold: float) -> Tables:
    """No reward is below `threshold`. A bound on this model holds for the true one."""
    return _rewarded(tables, lambda world: np.maximum(world.rewards, threshold), lambda reward: max(reward, threshold))


def all_rewards(tables: Tables) -> Floats:
    return np.concatenate([*(world.rewards for world in tables.worlds), [bonus.reward for bonus in tables.bonuses]])


def least_reward(tables: Tables) -> float:
    """The smallest size of a reward that is not zero."""
    sizes = all_rewards(by_size(tables))
    return float(sizes[sizes > 0].min()) if sizes.any() else 0.0


def cancelled(tables: Tables) -> float:
    """The most that a run's gains and losses can cancel within the expected rewards of its moves."""
    expected = (_expected(world, world.outcomes.reward) for world in tables.worlds)
    hidden = (_sizes(world) - abs(each) for world, each in zip(tables.worlds, expected, strict=True))
    return tables.horizon * sum(float(each.max()) for each in hidden)


def best_case(tables: Tables) -> float:
    """A bound: every agent earns its largest reward at every step, and the team every joint reward that pays."""
    tables, steps = raised(tables), np.arange(tables.horizon)
    own = sum(float(world.rewards.max() * (world.discount**steps).sum()) for world in tables.worlds)
    return own + sum(max(bonus.reward, 0.0) for bonus in tables.bonuses)


def _sizes(world: World) -> Floats:
    return _expected(world, abs(world.outcomes.reward))


def _expected(world: World, amounts: Floats) -> Floats:
    return np.bincount(world.outcomes.pair, world.outcomes.chance * amounts, len(world.rewards)).astype(float)


def _rewarded(tables: Tables, own: Callable[[World], Floats], joint: Callable[[float], float]) -> Tables:
    return replace(
        tables,
        worlds=tuple(replace(world, rewards=own(world)) for world in tables.worlds),
        bonuses=tuple(bonus._replace(reward=joint(bonus.reward)) for bonus in tables.bonuses),
    )
