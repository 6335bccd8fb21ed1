from pathlib import Path

import pytest

PAIR = "ratio pair.csv --objective pairwise"


@pytest.fixture(autouse=True)
def _pair(asfm):
    """Tea adds 1 alone and 4 beside milk, so γ is 1/4."""
    Path("pair.csv").write_text(",tea,milk\ntea,1,3\nmilk,3,9\n")


def test_the_ratio_and_its_witness(asfm):
    """In words, with the labels of the positions named; or as JSON."""
    run = asfm(PAIR)
    assert all(
        words in run.out for words in ("γ = 0.25", "adds 1 to [], but 4 to [1]", "0 is tea, 1 is milk")
    )
    found = asfm(f"{PAIR} --json").json
    assert (found["gamma"], found["witness"]["larger"], found["labels"]["0"]) == (0.25, [1], "tea")
    assert asfm(f"{PAIR} --size 1 --json").json["gamma"] == 1


@pytest.mark.parametrize("how", ["", "--samples 50 --seed 1"])
def test_a_refuted_gamma_is_code_3(asfm, how):
    """So is an f that decreases, whatever its ratio."""
    assert [asfm(f"{PAIR} {how} --gamma {gamma}").code for gamma in (0.25, 0.26)] == [0, 3]
    Path("pair.csv").write_text("1,-3\n-3,9\n")
    assert asfm(f"{PAIR} {how} --gamma 0.1").code == 3


def test_too_many_sets_are_refused_with_the_flags_that_help(asfm):
    """Not with the names of Python's arguments."""
    run = asfm("ratio --generate loc -n 40 -k 2")
    assert (run.code, "--size" in run.err, "--samples" in run.err) == (2, True, True)
