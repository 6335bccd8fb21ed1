"""Parquet: pandas' index, unused columns, and the memory that compact encodings unpack to."""

import io

import pandas as pd
import pytest

from asfm import fast
from asfm.errors import InputError
from asfm.io import limits

arrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
PLACES = {"lat": [50.0, 51, 52], "lon": [1.0, 2, 3]}


def written(columns, **settings):
    stream = io.BytesIO()
    parquet.write_table(arrow.table(columns), stream, **settings)
    return stream.getvalue()


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(1, 4, name="id"), pd.RangeIndex(10, 40, 10), pd.Index([12, 70, 33], name="district")],
)
def test_the_index_labels_the_rows_and_is_no_data(parse, log, index):
    ids, content = list(map(str, index)), pd.DataFrame({"N": [1, 6, 3], "E": [5, 2, 9]}, index).to_parquet()
    data = parse(content)
    assert (data.clients, data.candidates) == (ids, ["N", "E"])
    data = parse(content, "pmedian", metric="euclidean")
    assert (data.candidates, data.points.clients[0].tolist()) == (ids, [1, 5])
    assert parse(content, "regression", target="E").candidates == ["N"]
    matrix = "id,A\n" + "".join(f"{one},1\n" for one in reversed(ids))
    assert parse(matrix, weights=io.BytesIO(content), weight="E").weights == [9, 2, 5]
    assert log.warnings == []


def test_leftover_row_numbers_give_way_to_names(parse):
    frame = pd.DataFrame({"town": list("abc"), **PLACES})[1:]
    assert parse(frame.to_parquet(), "pmedian").candidates == ["b", "c"]
    assert parse(
        "1,2\n4,3\n", weights=io.BytesIO(frame[["lon"]].set_axis(range(5, 7)).to_parquet())
    ).weights == [2, 3]


@pytest.mark.parametrize("ignore", [(), "tags"])
@pytest.mark.parametrize(
    "tags", [[["a"], ["a", "b"], []], [["a"], ["b", "c"], ["d", "e", "f"]], [[[1]], [], None]]
)
def test_uneven_lists_are_no_obstacle(parse, log, tags, ignore):
    data = parse(written({"tags": tags, "town": list("abc"), **PLACES}), "pmedian", ignore=ignore)
    assert (data.candidates, log.warnings) == (["a", "b", "c"], [])


@pytest.mark.parametrize("count", [4000, 8000])
@pytest.mark.parametrize(
    "settings", [{}, {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}]
)
def test_repeated_text_is_skipped_or_counted(parse, monkeypatch, count, settings):
    monkeypatch.setattr(limits, "memory", lambda: 10**7)
    pairs = {"client": [i // 10 for i in range(count)], "candidate": [i % 10 for i in range(count)]}
    content = written({**pairs, "value": [1] * count, "note": ["x" * 5000] * count}, **settings)
    assert len(parse(content).candidates) == 10
    with pytest.raises(InputError, match="too large"):
        parse(content, "regression", target="value")


def test_a_list_counts_toward_the_limit_of_columns(parse, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 100)
    with pytest.raises(InputError, match="list of 101 values in column 'v' is too large"):
        parse(written({"v": [[0] * 101]}))


def test_a_long_table_leaves_its_file_of_weights_whole(parse):
    weights = io.BytesIO(written({"town": ["b", "a"], "people": [5, 7]}))
    assert parse("client,candidate,km\na,S,1\nb,S,2\n", value="km", weights=weights).weights == [7, 5]


@pytest.mark.parametrize(
    "option", [{"skip": 1}, {"sheet": "a"}, {"encoding": "utf-8"}, {"delimiter": ";"}, {"header": False}]
)
def test_an_option_with_no_effect_gives_a_warning(option):

    with pytest.warns(UserWarning, match=f"{next(iter(option))} has no effect"):
        assert fast.read(io.BytesIO(written(PLACES)), "pmedian", **option).n == 3
