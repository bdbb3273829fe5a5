"""Reports in a real browser, opened as files."""

import shutil
from pathlib import Path

import pytest

import distmech
from distmech import domains
from tests.output.cases import NAMES, awkward_auction, awkward_graphical

SCENARIOS = Path(__file__).parents[2] / "scenarios"
QUIET = """--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update
--disable-sync"""


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET.split())
        yield launched
        launched.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report, and fails if the page asks for anything or logs an error."""
    page, file = browser.new_page(viewport={"width": 1200, "height": 800}), tmp_path / "report.html"
    events = []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))

    def opened(model, result, **keywords):
        distmech.write_report(model, result, file, **keywords)
        page.goto(file.as_uri())
        return page

    yield opened
    page.close()
    assert set(events) == {file.as_uri()}


def rows(place):
    shown = "[...place.querySelectorAll('tbody tr')].filter(row => row.checkVisibility())"
    return place.evaluate(f"place => {shown}.map(row => [...row.cells].map(cell => cell.textContent))")


def part(page, title):
    return page.locator(f"xpath=//section[h2='{title}']")


def test_an_auction_shows_who_gets_what_what_is_scarce_and_who_was_caught(opened):
    model = distmech.load(SCENARIOS / "trucks.yaml")
    result = distmech.solve(model, misbehave={"north": "inflate"})
    page = opened(model, result, runs=10)
    assert rows(part(page, "Allocation")) == [
        ["south", "truck, forklift", "105.79", "45.26", "60.53"],
        ["north", "truck", "50.00", "0.00", "50.00"],
    ]
    assert rows(part(page, "Resources"))[0] == ["forklift", "1", "1", "100%", "2", "53%", "south"]
    assert ["new", "appliances", "53%"] in rows(part(page, "Policies"))
    fault, caught, _ = rows(part(page, "Search"))
    assert fault == ["0", "local", "complementary slackness", str(result.stats.replies_rejected), "north"]
    assert caught[:3] == ["north", str(result.work.get("north", 0)), str(result.stats.replies_rejected)]
    assert part(page, "Search").get_by_role("img", name="Bound and best value over time").is_visible()
    assert "earned 155.79, as planned" in part(page, "Simulation").inner_text()
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_graphical_model_shows_its_graph_from_causes_to_effects_and_its_rules(opened):
    model = distmech.load(SCENARIOS / "irrigation.yaml")
    page = opened(model, distmech.solve(model), runs=0)
    picture = part(page, "Graph").locator("svg")
    lefts = [picture.get_by_text(name).bounding_box()["x"] for name in ("weather", "dam", "farm")]
    assert lefts == sorted(lefts)
    assert picture.locator(".edge").count() == 3
    assert ["full", "rain", "release"] in rows(part(page, "Policies"))
    assert part(page, "Simulation").count() == 0


@pytest.mark.parametrize("model", [awkward_auction(), awkward_graphical()], ids=repr)
def test_names_stay_text(opened, model):
    page = opened(model, distmech.solve(model), title=NAMES[2], runs=20)
    assert page.evaluate("[window.broken, document.scripts.length, document.images.length]") == [None, 1, 0]
    assert page.title() == NAMES[2]
    assert set(NAMES[:7]) <= set(page.locator("summary b").all_text_contents())
    assert "\u202e" not in page.content()


def test_a_thousand_agents_can_be_searched_and_sorted(opened):
    model = domains.delivery(agents=1000, grid=2, resources=3)
    result = distmech.solve(model)
    page = opened(model, result, runs=0)
    assert page.evaluate("document.documentElement.scrollHeight") < 5000
    allocation, policies = part(page, "Allocation"), part(page, "Policies")
    bundles, agents = allocation.locator("table").all()
    assert sum(int(row[1].replace(",", "")) for row in rows(bundles)) == 1000
    agents.locator("th button", has_text="pays").click()
    paid = [float(row[3].replace(",", "")) for row in rows(agents)]
    assert paid == pytest.approx(sorted((each.payment for each in result.agents.values()), reverse=True), abs=0.006)
    allocation.locator("input").fill("AGENT99")
    assert {row[0] for row in rows(agents)} == {"agent99", *(f"agent99{digit}" for digit in range(10))}
    policies.locator("input").first.fill("agent777")
    policies.locator("details:not([hidden]) > summary").click()
    assert {row[0]: {row[1]: 1} for row in rows(policies)} == result.agents["agent777"].policy
