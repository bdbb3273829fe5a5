import pytest

from distmech import domains
from distmech.domains.settings import settings
from distmech.files import save


@pytest.mark.parametrize(
    ("name", "options", "arguments"),
    [
        ("delivery", "--agents 3 --one-map --drift 0.1", {"agents": 3, "one_map": True, "drift": 0.1}),
        ("assignment", "--items 4 --max-profit 99 --seed 2", {"items": 4, "max_profit": 99, "seed": 2}),
    ],
)
def test_the_command_writes_what_the_function_returns(run, tmp_path, name, options, arguments):
    code, out, err = run("generate", name, *options.split(), "-o", tmp_path / "a.yaml")
    save(getattr(domains, name)(**arguments), tmp_path / "b.yaml")
    assert (code, out) == (0, "")
    assert "a.yaml" in err
    assert (tmp_path / "a.yaml").read_text() == (tmp_path / "b.yaml").read_text()


def test_a_bad_parameter_is_named_as_its_option(run, tmp_path):
    ended = run("generate", "delivery", "--per-action", 11, "-o", tmp_path / "a.yaml")
    assert ended == (2, "", "error: --per-action (11) must not be above --resources (10)\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", domains.__all__)
def test_every_parameter_is_documented(name):
    generator = getattr(domains, name)
    for key, (_, setting, _) in settings(generator).items():
        assert setting.help.endswith("."), key
        assert f"{key}: {setting.help}" in generator.__doc__
