"""A long table that is read in bulk gives what it gives cell by cell: data, notes, warnings and errors."""

import io
import random

import pandas as pd
import pytest
from scipy import sparse

from asfm.errors import InputError
from asfm.io import rows
from asfm.io.coded import CodedTable
from asfm.io.containers import bulk, text
from asfm.io.layouts import read_data
from asfm.io.options import ReadOptions
from asfm.io.source import ReadLog, Source
from tests.io.test_fuzz import PIECES

LINES = [f"{i:03},site {j},{i * j / 4 + 1},x,{i + 1}" for i in range(30) for j in range(4) if (i + j) % 7]
TEXT = "\n".join(["client,candidate,value,note,w", *LINES, ""])
CLEAN = {
    "plain": TEXT,
    "windows": "\ufeff" + TEXT.replace("\n", "\r\n") + "\r\n",
    "title": "Distances in May\n\n" + TEXT,
    "quoted": TEXT.replace("site 1", '"site, ""1"""'),
    "spaces": TEXT.replace(",", " , "),
    "aligned": TEXT.replace("site ", "site").replace(",", "  "),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "missing": TEXT.replace(",22.75,", ",NA,"),
    "repeat": TEXT + LINES[3],
    "negative": TEXT.replace(",22.75,", ",-1,"),
    "slip": TEXT.replace(",22.75,", ",2_2,"),
    "two weights": TEXT + "029,site 9,1,x,5",
}
UNTIDY = {
    "totals": TEXT + "Total,all,1,x," + str(sum(int(line.rpartition(",")[2]) for line in LINES)),
    "footnote": TEXT + "\nSource: a survey",
    "twice": TEXT + TEXT,
    "empty line": TEXT.replace("\n020,", "\n\n020,"),
    "empty row": TEXT.replace("\n020,", "\n,,,,\n020,"),
    "short": TEXT + "a,b,1",
    "wide": TEXT + "a,b,1,x,1,5",
    "no id": TEXT + " ,b,1,x,1",
    "two lines": TEXT + 'a,"b\nc",1,x,1',
    "open quote": TEXT + 'a,b,1,x,"1',
    "quote after a space": TEXT + 'a, "site 1",1,x,1',
}


@pytest.fixture(params=["pyarrow", "numpy"])
def _each_reader(request, monkeypatch):
    pytest.importorskip(request.param)
    monkeypatch.setattr(bulk, "find_spec", lambda name: name == request.param)


def outcome(content, monkeypatch, many, **options):
    """All that the user can see, and whether the bulk reader gave it."""
    made, log, numbered = [], ReadLog(), CodedTable.numbered
    options = ReadOptions.checked({"objective": "pmedian", "weight": "w", **options})
    with monkeypatch.context() as patch:
        patch.setattr(rows, "MANY_ROWS", many)
        patch.setattr(rows, "HEAD_ROWS", 55)
        patch.setattr(text, "_PIECE", 200)
        patch.setattr(CodedTable, "numbered", lambda *given: made.append(1) or numbered(*given))
        try:
            data = read_data(Source.open(io.BytesIO(content), log), options)
        except InputError as error:
            return str(error), bool(made)
    matrix = sparse.coo_array(data.matrix).todok()
    seen = (
        sorted(matrix.items()),
        data.clients,
        data.candidates,
        data.weights is None or data.weights.tolist(),
        log,
    )
    return repr(seen), bool(made)


@pytest.mark.usefixtures("_each_reader")
@pytest.mark.parametrize("name", CLEAN | UNTIDY)
def test_bulk_reading_changes_nothing(name, monkeypatch):
    content = (CLEAN | UNTIDY)[name].encode()
    assert outcome(content, monkeypatch, 60) == (outcome(content, monkeypatch, 10**6)[0], name in CLEAN)


@pytest.mark.usefixtures("_each_reader")
@pytest.mark.parametrize("name", ["plain", "aligned", "decimal commas"])
def test_nor_does_it_on_damaged_files(name, monkeypatch):
    clean, in_bulk = CLEAN[name].encode(), 0
    for seed in range(150):
        chance = random.Random(seed)
        start = chance.randrange(len(clean) * 2 // 3, len(clean) + 1)
        content = clean[:start] + chance.choice(PIECES) + clean[start + chance.choice([0, 1, 3]) :]
        seen, used = outcome(content, monkeypatch, 60)
        assert seen == outcome(content, monkeypatch, 10**6)[0], seed
        in_bulk += used
    assert in_bulk > 30


@pytest.mark.parametrize("name", ["plain", "missing", "negative", "repeat"])
def test_parquet_in_bulk(name, monkeypatch):
    pytest.importorskip("pyarrow")
    frame = pd.read_csv(io.StringIO(CLEAN[name])).astype({"candidate": "category"})
    content = frame.to_parquet(row_group_size=40)
    assert outcome(content, monkeypatch, 60) == (outcome(content, monkeypatch, 10**6)[0], True)


def test_a_long_read_shows_a_bar_only_if_wanted(monkeypatch, capfd):
    monkeypatch.setattr("asfm.io.source._LONG_TEXT", 100)
    for wanted in (None, False, True):
        read_data(Source.open(io.StringIO(TEXT), ReadLog(progress=wanted)), ReadOptions(objective="facility"))
        assert ("reading the stream" in capfd.readouterr().err) == bool(wanted)
