"""Damaged files. ASFM_FUZZ_ROUNDS makes the run longer."""

import io
import os
import random
from pathlib import Path

import pytest

from asfm import fast
from tests.io.test_arrays import FILES
from tests.io.test_points import CITY, FEATURES, TOWNS, TSP, collection

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "examples" / "data"
STORES = {"client": "tract", "candidate": "store", "value": "metres", "weight": "people"}
SEEDS = {
    **{name: (content, {"objective": "facility"}) for name, content in FILES.items()},
    **{
        name: ((DATA / name).read_bytes(), options)
        for name, options in {
            "benefit.csv": {"objective": "facility"},
            "bundle.csv": {"objective": "pairwise"},
            "stores.csv": {"objective": "pmedian", **STORES},
            "towns.csv": {"objective": "coverage", "radius": 15000, "weight": "people"},
            "baskets.txt": {"objective": "coverage"},
            "houses.csv": {"objective": "regression", "target": "price"},
        }.items()
    },
    "plain": (b"1,2,3\n4,5.5,6\n", {"objective": "pmedian"}),
    "orlib": (b"3 3 1\n1 2 5\n2 3 1\n1 3 9\n", {"format": "orlib"}),
    "tsplib": (TSP.encode(), {"objective": "pmedian"}),
    "city": (CITY.encode(), {"objective": "coverage", "radius": 5000}),
    "geojson": (collection(*TOWNS).encode(), {"objective": "pmedian", "weight": "people"}),
    "features": (FEATURES.encode(), {"objective": "pmedian", "metric": "cosine"}),
    "mdplib": (b"3 2\n0 1 7.5\n0 2 2\n1 2 1\n", {"objective": "pairwise"}),
    "trips": (
        b"client,candidate,value\nAsh,Elm,1\nAsh,Oak,2\nElm,Oak,3\n",
        {"objective": "pmedian", "same_places": True},
    ),
    "set cover": (b"2 3\n5 6 7\n2 1 3\n1 2\n", {"format": "orlib"}),
    "instance": ((HERE / "samples" / "instance-v1.json").read_bytes(), {}),
}
PIECES = [
    *(bytes([one]) for one in b',;\t \n\r"-.#e0[]{}\0\xff'),
    *(word.encode() for word in ("nan", "inf", "1e999", "9" * 25, "null", "Total", "é", "²", "\n\n", "sep=")),
]
ROUNDS = int(os.environ.get("ASFM_FUZZ_ROUNDS", 120))


def damaged(content):
    for seed in range(ROUNDS):
        chance, result = random.Random(seed), content
        for _ in range(chance.randint(1, 4)):
            start = chance.randint(0, len(result))
            end = start + chance.choice([0, 1, 1, 1, 3, 20, 10**6])
            piece = chance.choice(
                [b"", chance.randbytes(1), 2 * result[start:end], *chance.sample(PIECES, 3)]
            )
            result = result[:start] + piece + result[end:]
        yield result


# NumPy parses an .npy header as Python, hence the warning about escapes.
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::SyntaxWarning", "ignore:invalid escape")
@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused(name):
    """No other exception escapes a reader, and whatever is read can be evaluated."""
    content, options = SEEDS[name]
    refused = 0
    for one in [content, *damaged(content)]:
        try:
            f = fast.read(io.BytesIO(one), **options)
        except fast.InputError:
            assert one is not content or refused
            refused += 1
        else:
            assert abs(f([0])) < float("inf"), one
    assert refused


def test_a_damaged_result_is_loaded_or_refused(tmp_path):
    """Whatever loads can be printed."""
    path, refused = tmp_path / "result.json", 0
    for one in damaged((HERE / "samples" / "result-v1.json").read_bytes()):
        path.write_bytes(one)
        try:
            assert str(fast.load(path)).startswith("status")
        except fast.InputError:
            refused += 1
    assert refused
