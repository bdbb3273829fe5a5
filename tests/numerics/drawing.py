"""Seeded small models, with the numbers that people really write: huge penalties, millions and rare events."""

from decimal import Decimal

RARE = ["1e-3", "1e-5", "1e-7", "1e-9", "1e-12"]
DISCOUNTS = [0.5, 0.9, 0.9, 0.95, 0.99, 0.9999, 0.999999, 0.999999999, 1e-3, 1e-9]


def reward_drawer(random):
    """A function that draws one model's rewards: mostly of one size, with some penalties, prizes and crumbs."""
    unit = Decimal(random.choice(["1", "1", "1", "1e-6", "1e-3", "1e3", "1e6", "1e9"]))
    outliers = random.choice([0, 0.1, 0.3])

    def draw():
        if random.random() < outliers:
            return random.choice([-1e6, -1e9, -1e9, -1e12, -1e12, 3e6, 1e9, 1e12, 1e-6, -1e-6])
        return float(unit * Decimal(random.choice(["-7", "-2", "-1", "0", "0", "1", "2", "2.13", "3", "4.5", "8"])))

    return draw


def draw_chances(random, outcomes, rare=0.25):
    """{outcome: probability} for one to three of the outcomes. As decimals they sum to exactly 1."""
    chosen = random.sample(list(outcomes), min(len(outcomes), random.choice([1, 1, 2, 2, 3])))
    chances = [
        Decimal(random.choice(RARE if random.random() < rare else ["0.1", "0.2", "0.3", "0.45"])) for _ in chosen[1:]
    ]
    return dict(zip(chosen, map(float, [1 - sum(chances), *chances]), strict=True))


def draw_rows(random, reward, states, actions, terminal=(), rare=0.25):
    """Transitions in which every state has the first action, and most of the others."""
    rows = []
    for state in states:
        for action in actions:
            if action == actions[0] or random.random() < 0.8:
                amount = reward()
                chances = draw_chances(random, [*states, *terminal], rare)
                rows += [[state, action, successor, chance, amount] for successor, chance in chances.items()]
    return rows
