import json
import sys
from pathlib import Path

import jsonschema
import pytest

import distmech
from distmech.files import scenario_schema
from distmech.io import document
from distmech.io.yaml_reader import parse_yaml
from distmech.kinds import KINDS, kind_named
from tests.files.test_hand_typed import SCENARIO

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "scenarios").rglob("*.yaml"))
VALIDATOR = jsonschema.Draft7Validator(scenario_schema())


def test_the_schema_is_valid_and_is_the_one_in_the_package():
    VALIDATOR.check_schema(VALIDATOR.schema)
    assert json.loads((ROOT / "distmech" / "scenario.schema.json").read_text()) == VALIDATOR.schema
    assert VALIDATOR.schema["definitions"].keys() >= KINDS.keys()


def key_sets(schema):
    if isinstance(schema, dict) and schema.get("additionalProperties") is False:
        yield set(schema["properties"]) - {"$schema", "models", "model"}
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from key_sets(part)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_fits_as_typed_and_as_saved_and_its_readers_keys_are_known(tmp_path, monkeypatch, path):
    asked, fields = [], document.fields

    def noting(value, *, required, optional=()):
        asked.append({*required, *optional})
        return fields(value, required=required, optional=optional)

    VALIDATOR.validate(typed := parse_yaml(path.read_text(encoding="utf-8")))
    kind_named(typed["kind"]).files()
    for name, module in list(sys.modules.items()):
        if name.startswith("distmech.") and module is not document and getattr(module, "fields", None) is fields:
            monkeypatch.setattr(module, "fields", noting)
    distmech.save(distmech.load(path), tmp_path / "a.json")
    VALIDATOR.validate(json.loads((tmp_path / "a.json").read_text()))
    known = list(key_sets(VALIDATOR.schema))
    assert asked
    assert [keys for keys in asked if not any(keys <= each for each in known)] == []


@pytest.mark.parametrize(
    ("old", "new"),
    [("kind: auction", "kind: auctoin"), ("discount: 0.5", "discont: 0.5"), ("discount: 0.5", "discount: 5"),
     ("100%, 0]", "100%]"), ("1/3", "a third"), ("first: {model: shop}", "first: {start: no}"), ("models", "modles")],
)  # fmt: skip
def test_the_schema_catches_slips(old, new):
    assert VALIDATOR.is_valid(parse_yaml(SCENARIO))
    assert not VALIDATOR.is_valid(parse_yaml(SCENARIO.replace(old, new)))
