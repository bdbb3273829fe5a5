"""Grading a result against exact fractions. A trial returns RIGHT or WEAKER, and a wrong result fails an assertion."""

from fractions import Fraction

RIGHT, WEAKER = "right", "weaker"
GAP, ROUNDING = Fraction(1, 10**6), Fraction(1, 10**9)


def grade(result, optimum, earned, magnitude):
    """`optimum` is None if nothing is feasible. `earned` is the exact value of the returned answer, and `magnitude`
    what that would be if every reward counted by its size. No limit may have been set."""
    assert result.status != "feasible", f"blames a limit that was not set: {result.reason}"
    if result.status == "infeasible":
        assert optimum is None, f"called infeasible, but the optimum is {float(optimum)}"
        return RIGHT
    assert optimum is not None, "has an answer, but nothing is feasible"
    slack = ROUNDING * magnitude
    assert abs(Fraction(result.value) - earned) <= slack, f"says {result.value}, but earns {float(earned)}"
    if result.bound is not None:
        lowest = optimum - ROUNDING * abs(optimum) - slack / 100
        assert result.bound >= lowest, f"the bound {result.bound} is below the optimum {float(optimum)}"
    if result.status != "optimal":
        assert result.reason, "gives no reason for its weaker status"
        return WEAKER
    most_lost = GAP * max(abs(optimum), abs(earned)) + slack / 50
    assert optimum - earned <= most_lost, f"called optimal at {float(earned)}, but the optimum is {float(optimum)}"
    return RIGHT


def check_trials(trial, seeds, most_weaker=0):
    """For CI: no seed is wrong, and few are weaker."""
    weaker = []
    for seed in seeds:
        try:
            weaker += [seed] * (trial(seed) == WEAKER)
        except Exception as error:
            error.add_note(f"in {trial.__name__}({seed})")
            raise
    assert len(weaker) <= most_weaker, f"{trial.__name__} is weaker on the seeds {weaker}"
