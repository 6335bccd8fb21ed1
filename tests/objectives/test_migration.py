"""What a release pickled still opens, whole, and checkpoints still know it."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from asfm.batch.identity import fingerprint
from tests.objectives.stored import SAMPLES as MAKERS

SAMPLES = sorted(Path(__file__).with_name("samples").glob("*.pickle"))


def objectives():
    return {name: f for make in MAKERS.values() for name, f in make().items()}


NAMES = list(objectives())
# The first release had the kinds up to the oracle.
STORED = [("unversioned", name) for name in NAMES[: NAMES.index("oracle") + 1]]
STORED += [(sample, name) for sample, make in MAKERS.items() for name in make()]


@pytest.fixture(params=[path.stem for path in SAMPLES])
def stored(request):
    return pickle.loads(SAMPLES[0].with_stem(request.param).read_bytes())


def test_there_is_a_sample_of_each_version_and_of_each_kind():
    assert {path.stem for path in SAMPLES} == {"unversioned", *MAKERS}
    for sample, make in MAKERS.items():
        assert list(pickle.loads(SAMPLES[0].with_stem(sample).read_bytes())["problems"]) == list(make())


@pytest.mark.parametrize(("stored", "name"), STORED, indirect=["stored"])
def test_a_stored_problem_gives_its_stored_result(stored, name):
    problem, old = stored["problems"][name], stored["results"][name]
    (new,) = fast.solve_many([problem], workers=1)
    assert (new.labels, new.value, new.status) == (old.labels, pytest.approx(old.value), "optimal")
    assert problem.f([1, 4]) == pytest.approx(objectives()[name]([1, 4]))
    assert f"selected  {old.labels[0]}" in str(old)


@pytest.mark.parametrize(
    ("stored", "name"), [case for case in STORED if case[1] != "oracle"], indirect=["stored"]
)
def test_a_checkpoint_knows_a_stored_objective_and_one_built_again(stored, name):
    """An oracle's identity holds Python's own, and a regression's arrays depend on the machine's LAPACK."""
    assert fingerprint(stored["problems"][name].f) == stored["fingerprints"][name]
    if not name.startswith("regression"):
        assert fingerprint(objectives()[name]) == stored["fingerprints"][name]


def test_fitted_estimators_open(stored):
    X, selector, exemplars = stored["fitted"]
    assert np.array_equal(selector.transform(X), X[:, 1:2])
    assert np.array_equal(exemplars.predict(X), exemplars.labels_)


@pytest.mark.parametrize("name", NAMES)
def test_a_pickle_names_no_kernel_and_keeps_a_user_s_attributes(name):
    f = objectives()[name]
    f.note = "mine"
    assert b"kernels" not in pickle.dumps(f)
    assert pickle.loads(pickle.dumps(f)).note == "mine"


def test_a_later_version_is_refused():
    f = objectives()["facility"]
    with pytest.raises(fast.InputError, match="version 99"):
        f.__setstate__(f.__getstate__() | {"version": 99})


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_opens_before_asfm_is_imported(sample):
    code = "import pickle, sys; stored = pickle.load(sys.stdin.buffer)['problems']\n"
    code += "print(*(type(problem.f).__name__ for problem in stored.values()))"
    run = subprocess.run([sys.executable, "-c", code], input=sample.read_bytes(), capture_output=True)
    kinds = [type(problem.f).__name__ for problem in pickle.loads(sample.read_bytes())["problems"].values()]
    assert run.stdout.decode().split() == kinds, run.stderr
