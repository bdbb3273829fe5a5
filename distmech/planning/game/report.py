"""A game's report: the strategies, and the evidence that neither player gains by changing."""

from __future__ import annotations

from collections.abc import Iterator

from distmech.core.table import Table
from distmech.output.blocks import Section, folded, policy_table, section, side_by_side, table
from distmech.output.charts import heat_map
from distmech.planning.game.model import Game, GameOutcome, GameResult

TITLE = "Game"


def _names(outcome: GameOutcome) -> tuple[str, ...]:
    return outcome.actions or tuple(f"plan {number + 1}" for number in range(len(outcome.plans)))


def choices(result: GameResult) -> list[tuple[str, str, float]]:
    """Each player's chance of each action or plan."""
    return [
        (player, name, chance)
        for (player, outcome), strategy in zip(result.agents.items(), result.strategies, strict=True)
        for name, chance in zip(_names(outcome), strategy, strict=True)
    ]


def regret_of(outcome: GameOutcome) -> float | str:
    return "unknown" if outcome.regret is None else outcome.regret


def _strategies(result: GameResult) -> Table:
    return Table(("player", "plays", "probability"), choices(result))


def _agents(result: GameResult) -> Table:
    rows = [(name, each.value, each.regret) for name, each in result.agents.items()]
    return Table(("player", "payoff", "regret"), rows)


def _policy(result: GameResult) -> Table:
    rows = (
        (player, name, state, *choice)
        for player, each in result.agents.items()
        for name, policy in [("policy", each.policy), *zip(_names(each), each.plans, strict=False)]
        for state, chances in (policy or {}).items()
        for choice in chances.items()
    )
    return Table(("player", "plan", "state", "action", "probability"), rows)


TABLES = {"strategies": _strategies, "agents": _agents, "policy": _policy}


def verdict(result: GameResult) -> str:
    if result.equilibrium:
        return "An equilibrium. Neither player gains by deviating alone. There may be others."
    reason = result.reason or "the search stopped early"  # Results of older versions have no reason.
    return (
        f"No equilibrium is proved. {reason[0].upper()}{reason[1:]}. A player may gain its regret by deviating alone."
    )


def sections(model: Game, result: GameResult) -> Iterator[Section]:
    yield section(
        "Players",
        "Regret is the most that a player could gain by deviating alone.",
        table(*_agents(result), alike=True),
    )
    if model.payoffs is not None:
        (first, second), (x, y) = model.payoffs, result.strategies
        worth = [*(first @ y).tolist(), *(x @ second).tolist()]
        rows = [(*choice, payoff) for choice, payoff in zip(choices(result), worth, strict=True)]
        yield section("Strategies", table(("player", "action", "probability", "payoff against the other"), rows))
        firsts, seconds = model.actions.values()
        maps = [
            heat_map(f"What {player} gets", firsts, seconds, payoffs.tolist(), x_label=model.players[1])
            for player, payoffs in zip(model.players, model.payoffs, strict=True)
        ]
        yield section("Payoffs", side_by_side(*maps))
        return
    panels = {
        f"{player}{f', {name}' * (each.policy is None)}": policy_table(policy)
        for player, each in result.agents.items()
        for name, policy in (zip(_names(each), each.plans, strict=True) if each.policy is None else [("", each.policy)])
    }
    yield section(
        "Strategies",
        "A player draws one deterministic plan at the start, or follows a randomised policy that does the same.",
        table(*_strategies(result)),
        folded(panels),
    )
