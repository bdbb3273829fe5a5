import io

import pytest
from rich.cells import cell_len
from rich.console import Console

from distmech.auction.model import AgentOutcome, AuctionResult
from distmech.auction.terminal import display
from distmech.cli.progress import describe
from distmech.core.result import Progress, Stats, Status
from distmech.output.terminal import number_format


def outcome(value=10.0, payment=4.0, bundle=None):
    return AgentOutcome(value=value, payment=payment, bundle=bundle or {}, policy={})


def screen(agents, **changes):
    value = sum(each.value for each in agents.values())
    fields = {"status": Status.OPTIMAL, "value": value, "bound": value, "truthful": True} | changes
    result = AuctionResult(**fields, stats=Stats(seconds=1), method="decomposed", agents=agents)
    console = Console(file=io.StringIO(), width=80, color_system=None)
    for part in display(result, 40):
        console.print(part)
    return console.file.getvalue()


def test_names_stay_text():
    text = screen({"[red]:smile:\x1b[2J": outcome(bundle={"[/b]\u202e\n": 2.5})})
    assert "[red]:smile:\\x1b[2J" in text
    assert "[/b]\\u202e\\n×2.5" in text


def test_a_thousand_agents_fit_a_screen_and_the_totals_count_them_all():
    bundle = {f"resource{number}": 1 for number in range(50)}
    agents = {f"agent{number}": outcome(number, 1) for number in range(999)} | {"名" * 60: outcome(1e6, 1, bundle)}
    text = screen(agents)
    assert len(text.splitlines()) < 70
    assert max(map(cell_len, text.splitlines())) <= 80
    for words in ("agent998", "990 more", "38 more", "1,498,501.00", "1,000.00", "1,497,501.00"):
        assert words in " ".join(text.split())


def test_many_agents_are_summed_up_by_bundle_first():
    agents = {f"winner{number}": outcome(10, 4, {"van": 2, "crew": 1}) for number in range(30)}
    agents |= {f"loser{number}": outcome(1, 0) for number in range(20)}
    rows = [" ".join(line.split()) for line in screen(agents).splitlines()]
    assert rows[0] == "bundle agents worth pays keeps"
    assert rows[2:4] == ["van×2, crew 30 300 120 180", "nothing 20 20 0 20"]
    assert rows[5] == "total 50 320 120 200"


def test_a_stopped_search_says_so_and_disowns_its_payments():
    reasons = dict.fromkeys(["reason", "payments_reason"], "Ctrl-C stopped the search")
    text = screen({"ann": outcome()}, status=Status.FEASIBLE, bound=12.5, truthful=False, **reasons)
    for words in ("Stopped early: Ctrl-C", "more than 12.50 (gap 20%)", "not truthful: Ctrl-C stopped"):
        assert words in " ".join(text.split())


def test_without_payments_there_is_no_price_column():
    text = screen({"ann": outcome(payment=None)}, truthful=False)
    assert text.split()[:3] == ["agent", "gets", "worth"]
    assert "pays" not in text
    assert "Payments were not computed" in text


@pytest.mark.parametrize(
    ("number", "text"), [(0, "0.00"), (-1234.5, "-1,234.50"), (0.001234, "0.001234"), (2e-9, "2.0000e-09")]
)
def test_numbers_keep_their_leading_digits(number, text):
    assert format(number, number_format([number])) == text


def test_progress_shows_what_is_known():
    assert describe(Progress(phase="starting workers", seconds=0), 2.2) == "starting workers  2 s"
    progress = Progress(phase="payments", seconds=3, value=99, bound=100, lps_verified=1200, done=3, total=25)
    assert describe(progress, 3) == "payments 3/25  3 s\n  best 99.00  bound 100.00  gap 1%  1,200 LPs checked"
