"""Random large problems, against exact references.

`python -m tests.test_large_differential COUNT [FIRST_SEED [KIND]]` runs more, and counts the cases on each path.

Some cases have the hundreds of sites at which the solver takes its paths for large problems by itself. The rest have
fewer, and the solver's thresholds are lowered to match, so that many more cases can be tried.

A new family or constraint goes in `large/instances.py`, a new path in `large/paths.py`, and a new option in `WAYS`.
"""

import contextlib
import itertools
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asfm.errors import InputError
from asfm.objectives.common import storage
from tests.hurry import tune
from tests.large import paths
from tests.large.instances import KINDS, pick

FULL_SIZE = 0.15  # the share of cases that run with the solver's own thresholds

# The options of each way to solve, and how often it is drawn. An executor is given by its number of workers,
# and "early" makes the tree hand over at once.
WAYS = {
    "auto": ({}, 24),
    "auto, two threads": ({"threads": 2}, 3),
    "search": ({"method": "search"}, 4),
    "search, two threads": ({"method": "search", "threads": 2}, 2),
    "auto, executor": ({"executor": 2}, 3),
    "search, executor": ({"method": "search", "executor": 2}, 1),
    "auto, early HiGHS": ({"early": True}, 5),
    "auto, early HiGHS, executor": ({"early": True, "executor": 2}, 2),
    "mip": ({"method": "mip"}, 2),
    "top 3": ({"top": 3}, 4),
    "top 8, two threads": ({"top": 8, "threads": 2}, 1),
    "top 2, executor": ({"top": 2, "executor": 2}, 1),
    "search, top 3": ({"method": "search", "top": 3}, 1),
}


def assert_right(case, result, gap=0.0):
    """Each set has the value that is stated, each bound is one, and the status tells the truth."""
    sign, best = case.sign, case.values[0]
    error = (1e-6 if result.stats.bips else 1e-9) * abs(best)
    for one in (*result.solutions, result.incumbents[0]):
        assert one.value == pytest.approx(case.value_of(one.selected), rel=1e-9, abs=0)
    assert sign * result.value >= sign * best - error
    for point in (*result.history, result):
        assert sign * point.bound <= sign * best + error, f"the bound {point.bound} is beyond {best}"
    if result.status == "optimal":
        found = [one.value for one in result.solutions]
        assert found == pytest.approx(case.values, rel=0, abs=error)
    elif result.status == "within_gap":
        assert abs(result.value - best) <= gap * abs(result.value) + error
    else:
        assert result.status in ("time_limit", "interrupted")


def drawn(random, table):
    often = np.array([often for _, often in table.values()])
    return list(table)[random.choice(len(table), p=often / often.sum())]


def check(seed, only=None, only_way=None):
    """Solve one case, of the kind `only` if that is given. Returns the labels under which it counts."""
    random = np.random.default_rng(seed)
    kind, way, is_full = drawn(random, KINDS), drawn(random, WAYS), random.random() < FULL_SIZE
    kind, way = only or kind, only_way or way
    options = dict(WAYS[way][0])
    # Only the location solver proves problems of hundreds of sites quickly.
    sizes = (450, 900) if is_full else (60, 200) if "method" not in options else (40, 90)
    with pytest.MonkeyPatch.context() as patch:
        if seed % 2:  # or a matrix in which few entries count would never stay dense
            patch.setattr(storage, "FEWEST_TO_CONVERT", np.inf)
        case = KINDS[kind][0](random, int(random.integers(*sizes)), options.pop("top", 1))
    options |= {"gap": pick(random, *[0.0] * 10, 1e-5, 1e-2), "presolve": random.random() < 0.8, "seed": seed}
    if random.random() < 0.07:
        news = iter(range(random.integers(1, 30)))
        options["callback"] = lambda _: next(news, None) is None
    checks = random.integers(1, 300) if random.random() < 0.15 else np.inf
    labels = {kind, way, "full size" if is_full else "scaled down"}
    with paths.watched(checks, 0.8 if is_full else 0.25) as (patch, reached), contextlib.ExitStack() as stack:
        if not is_full:
            paths.scale_down(patch, random)
        if options.pop("early", False):
            paths.leave_to_highs(patch)
        if random.random() < 0.6:
            paths.weaken_heuristics(patch)
        if "executor" in options:
            options["executor"] = stack.enter_context(ThreadPoolExecutor(options["executor"]))
        try:
            result = case.solve(**options)
        except InputError as error:
            if "before it found a set" not in str(error):
                raise
            return {*labels, *reached, "stopped without a set"}
    assert_right(case, result, options["gap"])
    return {*labels, *reached, result.status}


def test_every_answer_is_right_and_every_path_is_reached():
    missing = {*paths.PATHS, *KINDS, *WAYS, "full size", "optimal", "within_gap", "time_limit", "interrupted"}
    for seed in range(500):
        if (
            seed >= 130 and not missing
        ):  # a new kind changes what each seed draws, so a rare path may need more
            break
        try:
            missing -= check(seed)
        except BaseException as error:
            error.add_note(f"in check({seed})")
            raise
    assert not missing


@pytest.mark.parametrize("way", ["top 3", "auto, executor", "top 2, executor"])
def test_the_tree_hands_over_with_top_or_an_executor(way, monkeypatch):
    tune(monkeypatch, tree_work=0, gain_steps=0)
    assert "compact model" in set().union(*(check(seed, "sparse pairs", way) for seed in range(6)))


def test_highs_gets_one_model_for_a_target():
    reached = (check(seed, "coverage target", "auto, early HiGHS") for seed in range(40))
    assert any("one model for a target" in labels for labels in reached)


def main(count, first=1000, only=None):
    counts, failed, began = Counter(), [], time.process_time()
    columns = "all", "full size", "optimal"
    warnings.simplefilter("ignore", UserWarning)
    for seed in range(int(first), int(first) + int(count)):
        try:
            labels = {"all", *check(seed, only)}
            counts.update(itertools.product(labels, labels.intersection(columns)))
        except Exception as error:
            failed.append(seed)
            print(f"check({seed}, {only!r}): {error!r:.200}", flush=True)
    print(f"{'cases that passed':28}", *(f"{column:>10}" for column in columns))
    for label in dict.fromkeys(["all", *KINDS, *WAYS, *paths.PATHS, *sorted(label for label, _ in counts)]):
        print(f"{label:28}", *(f"{counts[label, column]:10}" for column in columns))
    print(
        f"{(time.process_time() - began) / int(count):.2f} s of CPU a case; failing seeds: {failed or 'none'}"
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
