"""A population's result played again in its model, and the counts that it gives rise to."""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, located, quoted
from distmech.mdp.model import PROBABILITY_TOLERANCE
from distmech.output.experiment import check_names
from distmech.planning.population.arrays import Played, PopulationArrays, play
from distmech.planning.population.model import Population, PopulationResult


def replay(model: Population, result: PopulationResult) -> Played:
    """The result's policies in the model. Raises InputError if they do not fit it."""
    check_names("type", model.types, result.types)
    arrays, policy = model._tables, np.zeros(model._tables.move.shape)
    places = {name: dict[tuple[str, str], int]() for name in model.types}
    for pair, (name, state, action) in enumerate(pair_names(model)):
        places[name][state, action] = pair
    for name, each in model.types.items():
        outcome = result.types[name]
        with located(f"type {quoted(name)}"):
            if outcome.size != each.size:
                raise InputError(f"it has {outcome.size:,} agents in the result, and {each.size:,} in the scenario")
            if len(outcome.policy) != model.horizon:
                raise InputError(f"its policy has {len(outcome.policy):,} steps, and the horizon is {model.horizon:,}")
            for step, choices in enumerate(outcome.policy):
                check_names("state", each.states, choices)
                for state, mixture in choices.items():
                    for action, chance in mixture.items():
                        if (state, action) not in places[name]:
                            raise InputError(f"state {quoted(state)} has no action {quoted(action)}")
                        policy[step, places[name][state, action]] = chance
    if policy.min() < 0 or abs(arrays.totals(policy) - 1).max() > PROBABILITY_TOLERANCE:
        raise InputError("some state's actions do not have probabilities that sum to 1")
    upper, highest = set(result.upper_sides), arrays.next_steps.shape.shape[1]
    wanted = np.array([highest * (place in upper) for place in model._stepped_moves()], np.intp)
    return play(arrays, arrays.policy_of(policy), wanted)


def pair_names(model: Population) -> list[tuple[str, str, str]]:
    """Each pair's type, state and action."""
    return [
        (name, each.states[state], each.actions[action])
        for name, each in model.types.items()
        for state, action in zip(each._mdp.flow.pair_state.tolist(), each._mdp.pair_action.tolist(), strict=True)
    ]


def busiest_counts(model: Population, played: Played, most: int) -> dict[str, tuple[int, Floats]]:
    """The counts that something depends on and that peak highest, by name: each one's number, and its value by step."""
    arrays, names, found = model._tables, pair_names(model), dict[str, tuple[int, Floats]]()
    felt = np.unique(np.concatenate([terms.count for terms in arrays.crowding]))
    counted = arrays.counts[felt] @ played.flow.T
    for at in (-counted.max(axis=1)).argsort(kind="stable")[:most].tolist():
        members = [names[pair] for pair in arrays.counts[[felt[at]]].indices.tolist()]
        pairs, types = list(dict.fromkeys(each[1:] for each in members)), {each[0] for each in members}
        name = " + ".join(f"{state}: {action}" for state, action in pairs[: 1 if len(pairs) > 2 else 2])
        name += f" + {len(pairs) - 1:,} more" * (len(pairs) > 2)
        name += f" ({members[0][0]})" * (len(types) == 1 < len(model.types))
        found[f"{name} ({len(found) + 1})" if name in found else name] = int(felt[at]), counted[at]
    return found


def on_edges(arrays: PopulationArrays, played: Played) -> int:
    """How many of the counts above zero lie on the edge of a step."""
    found: set[tuple[int, int]] = set()
    for step, flow in enumerate(played.flow):
        counted = arrays.counts @ flow
        for terms in arrays.reward_steps, arrays.next_steps:
            part = terms.among(step * arrays.pairs, (step + 1) * arrays.pairs)
            low, high = arrays.sides(terms, part, counted)
            found |= {(step, count) for count in terms.count[part][low < high].tolist() if counted[count]}
    return len(found)
