"""Reading a clean long table into an objective, against pandas reading it into a frame."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from asfm import fast
from asfm.io.containers import bulk
from benchmarks.timing import fastest, peak_bytes

CLIENTS, CANDIDATES = 4000, 400


def long_table(kind):
    rng = np.random.default_rng(0)
    client, candidate = np.divmod(np.arange(CLIENTS * CANDIDATES), CANDIDATES)
    frame = pd.DataFrame({"client": client, "candidate": candidate, "value": rng.random(len(client)) * 9000})
    if kind == "numbers":
        return frame.round(1)
    frame["client"] = np.array([f"tract {i:06}" for i in range(CLIENTS)])[client]
    frame["candidate"] = np.array([f"store {j}" for j in range(CANDIDATES)])[candidate]
    if kind == "names":
        return frame.round(2)
    return frame.assign(people=rng.integers(1, 5000, CLIENTS)[client]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", ["numbers", "names", "shuffled"])
def test_long_csv(kind, tmp_path, ratios, monkeypatch):
    """1.6 million rows. The shuffled table has a weight on each, and all 17 digits of each distance."""
    path = tmp_path / "pairs.csv"
    long_table(kind).to_csv(path, index=False)
    options = {"weight": "people"} if kind == "shuffled" else {}
    ours, f = fastest(lambda: fast.read(path, "facility", **options), budget=2)
    with (
        pd.option_context("mode.max_threads", 1) if hasattr(pd.options.mode, "max_threads") else nullcontext()
    ):
        peer, frame = fastest(lambda: pd.read_csv(path), budget=2)
    first = frame[frame.candidate.astype(str) == f.labels[0]]
    assert f([0]) == pytest.approx((first.value * first.get("people", 1)).sum())
    ratios.record(f"long CSV, {kind}: pandas.read_csv", ours, peer, target=1 / 3)
    monkeypatch.setattr(bulk, "find_spec", lambda _: None)
    plain = fastest(lambda: fast.read(path, "facility", **options))[0]
    ratios.record(f"long CSV, {kind}: the same, without pyarrow", plain, peer)
    if kind == "names":  # Python sees all that NumPy's reader holds.
        held, size = peak_bytes(lambda: fast.read(path, "facility")) / 1e6, path.stat().st_size / 1e6
        ratios.record(
            f"long CSV, {kind}: memory against 8 times the file", held, 8 * size, target=1, unit="MB"
        )
