"""Tables that keep the headings that their owners gave them."""

import jsonschema
import pandas as pd
import pytest

import distmech
from distmech import InputError, InputWarning
from distmech.files import scenario_schema

REGISTER = "Culverts,,,,\nAsset ID,Unit,Condition,State,Material\nc1,east,worn,Ohio,steel\nc2,east,sound,Ohio,clay\n"
MOVES = "Kind,From,Work,To,Chance,Loss\n" + "".join(
    f"{kind},sound,run,worn,1,0\n{kind},worn,run,worn,1,{loss}\n{kind},worn,fix,sound,1,1\n"
    for kind, loss in (("steel", 9), ("clay", 5))
)
COLUMNS = {"name": "Asset ID", "model": "material", "start": "Condition"}


def scenario(columns=COLUMNS, **keys):
    own = {"agent": "Kind", "action": "Work", "cost": "Loss"}
    models = {
        kind: {"transitions": {"file": "moves.csv", "agent": kind, "columns": own}, "needs": {"fix": {"crew": 1}}}
        for kind in ("steel", "clay")
    }
    document = {"format": 1, "kind": "auction", "horizon": 2, "minimize": True, "models": models, **keys}
    resources = {"crew": {"supply": 1, "per_step": True}}
    return document | {"resources": resources, "agents": {"file": "register.csv", "columns": columns}}


@pytest.fixture
def load(tmp_path):
    def loaded(document, register=REGISTER):
        (tmp_path / "register.csv").write_text(register)
        (tmp_path / "moves.csv").write_text(MOVES)
        (tmp_path / "s.yaml").write_text(repr(document))
        return distmech.load(tmp_path / "s.yaml")

    return loaded


def test_named_headings_go_before_the_usual_ones(load):
    jsonschema.validate(scenario(), scenario_schema())
    agents = load(scenario()).agents
    found = {name: (dict(agent.mdp.start), agent.mdp.transitions[1][4]) for name, agent in agents.items()}
    assert found == {"c1": ({"worn": 1}, 9), "c2": ({"sound": 1}, 5)}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (scenario({"name": "Asset ID"}), r"'model' is missing; .* `\{file: ..., columns: "),
        (scenario(COLUMNS | {"start": "Conditon"}), "unknown heading 'Conditon'; did you mean 'Condition'"),
        (scenario(COLUMNS | {"cuont": "Unit"}), "unknown column 'cuont'; did you mean 'count'"),
        (scenario(COLUMNS | {"start": "Material"}), "each column must have one heading"),
        (scenario(["name"]), "columns must be a mapping"),
        (scenario(discount=0.9), "`discount` belongs to each agent"),
    ],
)
def test_slips_are_explained(document, message, load):
    with pytest.raises(InputError, match=message):
        load(document)


def test_unused_columns_share_one_warning(load):
    with pytest.warns(InputWarning, match="the columns 'Built', 'Traffic' are ignored") as given:
        load(scenario(), "Asset ID,Condition,Material,Built,Traffic\nc1,worn,steel,1950,800\n")
    assert len(given) == 1


def test_decide_reads_the_register_as_a_file_or_a_frame(load, tmp_path):
    auction = load(scenario())
    result, today = distmech.solve(auction), pd.DataFrame({"Asset ID": ["c1", "c2"], "Condition": "worn"})
    today.to_csv(tmp_path / "today.csv", index=False)
    for states in today, today.set_index("Asset ID"), tmp_path / "today.csv":
        assert distmech.decide(auction, result, states, step=1) == {"c1": "fix", "c2": "run"}
