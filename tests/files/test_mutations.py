"""Whatever is done to a valid file, it gives a result or an InputError that names it."""

import gzip
import io
import os
import random
import zipfile

import pytest

import distmech
from distmech.core.errors import InputError
from tests.auction.files.test_cassandra import DOORS
from tests.auction.files.test_cats import FILE as CATS
from tests.files.test_hand_typed import SCENARIO as MODELS
from tests.io.test_tables import CLEAN, GERMAN, RESOURCES, SHEET, workbook

pytestmark = pytest.mark.filterwarnings("ignore::distmech.core.errors.InputWarning", "error::RuntimeWarning")

TRIALS = int(os.environ.get("DISTMECH_MUTATIONS", "100"))
SPLICES = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#%()*,-./0:;[\\{\xa0\xe9\xff'),
    *b"1e999 1e308 -1 99999999999999999999 nan uniform identity reset start T: R: Total agent 1/0 \xc2\xb2".split(),
    b"",
]
WITH_TABLES = """{format: 1, kind: auction, resources: r.csv, agents: {ann:
  {start: "01", discount: 0.5, idle: 0, transitions: {file: t.csv}, needs: n.csv, capacity: {money: 2}}}}"""
TABLES = {
    "t.csv": CLEAN,
    "r.csv": RESOURCES,
    "n.csv": "action,resource,amount\nné,van,1\ngo,van,2\n",
    "a.yaml": WITH_TABLES,
}


def mutated(data, rng):
    for _ in range(rng.randint(1, 2)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        splice = rng.choice([*SPLICES, *[data[other : other + rng.randint(1, 20)]] * 5])
        data = data[:at] + splice + data[at + rng.choice([0, 1, 1, 3, 12, 10**6 * (rng.random() < 0.2)]) :]
    return data


def mutated_inside(book, rng):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(stream, "w") as new:
        victim = rng.choice([*old.namelist(), *["xl/worksheets/sheet2.xml"] * 10])
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == victim else old.read(name))
    return stream.getvalue()


CASES = {
    "transitions": ("t.csv", CLEAN.encode(), mutated),
    "decimal commas": ("t.csv", GERMAN.encode(), mutated),
    "UTF-16": ("t.csv", CLEAN.encode("utf-16"), mutated),
    "resources": ("r.csv", RESOURCES.encode(), mutated),
    "needs": ("n.csv", TABLES["n.csv"].encode(), mutated),
    "grid": ("n.csv", "agent,action,van,fuel\nann,né,1,\n,go,2,0\n".encode(), mutated),
    "workbook": ("t.csv", workbook(A=SHEET), mutated_inside),
    "sources": ("a.yaml", WITH_TABLES.encode(), mutated),
    "models": ("b.yaml", MODELS.encode(), mutated),
    "cassandra": ("b.POMDP", DOORS.encode(), mutated),
    "cats": ("b.txt", CATS.encode(), mutated),
    "gzip": ("b.gz", gzip.compress(CATS.encode(), mtime=0), mutated),
}


@pytest.mark.parametrize("case", CASES)
def test_a_mutated_file_gives_a_result_or_a_clear_error(tmp_path, case):
    name, clean, change = CASES[case]
    for other, text in TABLES.items():
        (tmp_path / other).write_text(text, encoding="utf-8")
    path, rng, solved, refusals = tmp_path / (name if name[0] == "b" else "a.yaml"), random.Random(case), 0, []
    for trial in range(TRIALS // 2 if case == "workbook" else TRIALS):
        (tmp_path / name).write_bytes(change(clean, rng) if trial else clean)
        try:
            model = distmech.load(path, fully_observed=case == "cassandra")
        except InputError as error:
            refusals.append(error)
        else:
            solved += distmech.solve(model, payments=False).value is not None
    assert solved
    assert refusals
    assert all(error.place[0] == str(path) and len(str(error)) < 700 for error in refusals)
