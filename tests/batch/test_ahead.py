"""Compiling ahead, and that its samples leave nothing out."""

import ast
import contextlib
import pickle
import re
from pathlib import Path

import cloudpickle
import numba
import pytest

from asfm import fast, kernels
from asfm.batch import ahead
from asfm.batch.samples import SAMPLES, in_a_sum, searches, sizes_for
from asfm.io.options import OBJECTIVES
from asfm.kernels.bounds.concave import tangent
from asfm.kernels.compiler import cache
from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.family import clear
from asfm.objectives.base import parts_of
from asfm.objectives.parts import Bottleneck
from tests import families
from tests.cases import KINDS, make_case
from tests.kernels.compiler.test_cache import in_new_process

compiling = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@compiling
def test_afterwards_a_problem_of_that_kind_compiles_nothing():
    told = []
    assert ahead.compile_ahead(SAMPLES[:1], told.append).is_dir()
    assert told == ["facility location"]
    work = "fast.solve(fast.generate('loc', 50, 6, gamma=1), 6, method='astar').status"
    assert in_new_process(work) == ("optimal", False)
    work = "fast.solve(fast.generate('loc', 50, 6, gamma=1) + fast.Modular([-0.1] * 50), 6).status"
    assert in_new_process(work) == ("optimal", False)


@compiling
def test_a_kernel_that_its_sample_does_not_reach_is_named():
    (sample,) = ahead.samples_of(["modular"])
    with pytest.warns(RuntimeWarning, match="first use: anneal$"):
        ahead.compile_ahead([sample._replace(kernels="advance anneal")])


def test_every_kernel_is_named_by_a_sample():
    """If this fails, see asfm/batch/samples.py."""
    defined = {
        node.name
        for path in Path(kernels.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ()))
    }
    assert {name for sample in SAMPLES for name in sample.kernels.split()} == defined


def types_in(f, sizes):
    """Those for which the search of f is compiled, and those of its terms, also where f is one."""
    if isinstance(structure := parts_of(f).structure, Bottleneck):
        yield str(numba.typeof(structure.distances))
        return
    for one in filter(None, (f, in_a_sum(f))):
        for search in searches(one, sizes):
            arguments = search.f.kernel.data, search._method
            yield str(numba.typeof(arguments))
            yield from (str(numba.typeof(item)) for item in items_in(arguments))


def items_in(value):
    if isinstance(value, Mixed):
        yield from value.items
    for field in value if isinstance(value, tuple) else ():
        yield from items_in(field)


@pytest.fixture(scope="module")
def sampled():
    objectives = [sample.build() for sample in SAMPLES]
    return objectives, {kind for f in objectives for kind in types_in(f, sizes_for(f))}


def test_every_objective_and_family_has_a_sample(sampled):
    """If this fails, see asfm/batch/samples.py."""
    objectives, kinds = sampled
    public = (getattr(fast, name) for name in fast.__all__ if name != "Objective")
    wanted = {kind for kind in public if isinstance(kind, type) and issubclass(kind, fast.Objective)}
    assert [kind for kind in wanted if not any(isinstance(f, kind) for f in objectives)] == []
    ours = [kind for kind in (*clear.registry, *tangent.registry) if kind.__module__.startswith("asfm.")]
    assert [kind for kind in ours if not any(re.search(rf"\b{kind.__name__}\(", one) for one in kinds)] == []


def read_only_copy(f):
    """As a cluster may deliver it."""
    buffers = []
    pickled = cloudpickle.dumps(f, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.filterwarnings("ignore::UserWarning")  # about the random data
@pytest.mark.parametrize("kind", [*KINDS, *families.makers()])
def test_random_objectives_have_only_the_types_of_the_samples(sampled, kind):
    """An array of another layout, or an int in place of a float, would have kernels of its own."""
    for seed in range(12):
        f, other = (
            make_case(kind, 8, seed).f,
            make_case(["pairwise", "regression", "oracle"][seed % 3], 8, seed).f,
        )
        with contextlib.suppress(fast.InputError):  # no set of this size is feasible, or f is a cost
            assert set(types_in(read_only_copy(f) if seed % 4 == 3 else f, [2 + seed % 6])) <= sampled[1]
            assert set(types_in(f + other, [2 + seed % 6])) <= sampled[1]


def test_every_objective_of_the_command_is_a_kind():
    assert {sample.kind for sample in ahead.samples_of(OBJECTIVES)} == set(OBJECTIVES)
    assert ahead.samples_of([]) == SAMPLES
    assert len({sample.name for sample in SAMPLES}) == len(SAMPLES)


def test_it_refuses_where_nothing_can_be_stored(monkeypatch):
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    with pytest.raises(OSError, match="NUMBA_CACHE_DIR"):
        ahead.compile_ahead(SAMPLES)
