"""`Coverage.from_cascades`: the sampler, the size of the sample, and the ways to give a network."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from asfm.kernels.families.coverage.cascades import reverse_reachable
from asfm.objectives.coverage import sampling
from asfm.objectives.inputs.networks import as_network
from tests.families.cascades import awkward_arcs, expected_reach, reverse_reachable_sets
from tests.hurry import hurried

from_cascades = fast.Coverage.from_cascades
MODELS = ["independent", "threshold"]
ARCS = [("a", "b", 0.5), ("b", "c", 0.25), ("d", "c", 0.5), ("c", "a", 0.125)]


def random_edges(n, count):
    return np.random.default_rng(0).integers(n, size=(count, 2))


@given(st.integers(0, 2**32), st.sampled_from(MODELS), st.integers(0, 60))
def test_the_kernel_finds_the_twin_s_sets_until_its_numbers_run_out(seed, model, count):
    random, n = np.random.default_rng(seed), 7
    arcs, roots = awkward_arcs(random, n, int(random.integers(1, 25)), model), random.integers(n, size=8)
    distances = random.random(count) if model == "threshold" else random.standard_exponential(count)
    seen, members, sizes = np.zeros(n, bool), np.empty(8 + count, np.uint32), np.empty(8, np.int64)
    network = sampling.in_arcs(as_network(arcs, None, range(n)), model)
    done, used = reverse_reachable(network, roots, distances, seen, members, sizes)
    found = [part.tolist() for part in np.split(members, sizes[:done].cumsum())[:-1]]
    assert found == reverse_reachable_sets(arcs, model, roots.tolist(), distances)
    assert found == reverse_reachable_sets(arcs, model, roots[:done].tolist(), distances[:used])
    assert not seen.any()


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(MODELS))
def test_a_value_estimates_the_expected_reach(seed, model):
    arcs = awkward_arcs(np.random.default_rng(seed), 5, 8, model)
    f = from_cascades(arcs, model=model, samples=40_000, seed=seed, labels=range(5))
    for seeds in [0], [1, 3]:
        assert abs(f(seeds) - expected_reach(arcs, model, seeds)) <= 5 * f.standard_error(seeds) + 1e-3


def test_a_set_that_outlasts_its_random_numbers_is_not_drawn_again(monkeypatch):
    """That would favour small sets. Nor may the sample depend on how many numbers a call is given."""
    usual = from_cascades(random_edges(300, 1500), 0.3, samples=200)
    monkeypatch.setattr(sampling, "_MOST_DRAWS", 3)
    assert fingerprint(from_cascades(random_edges(300, 1500), 0.3, samples=200)) == fingerprint(usual)


@pytest.mark.parametrize("model", MODELS)
def test_the_seed_alone_fixes_the_sample(model):
    edges = random_edges(200, 1000)
    f = from_cascades(edges, "degree", model=model)
    assert fingerprint(from_cascades(edges[::-1], "degree", model=model, threads=3)) == fingerprint(f)
    assert fingerprint(f.resample(seed=0)) == fingerprint(f) != fingerprint(f.resample())
    assert fingerprint(pickle.loads(pickle.dumps(f)).resample()) == fingerprint(f.resample(seed=1))


@pytest.mark.parametrize("probability", [0.05, "degree", 0.3])
def test_the_default_sample_has_an_error_of_one_percent(probability):
    f = from_cascades(random_edges(100, 500), probability)
    best = [int(f.gains().argmax())]
    assert 0.008 < f.standard_error(best) / f(best) <= 0.01


def test_the_standard_error_covers_the_spread_between_samples():
    f = from_cascades(random_edges(100, 500), 0.2, samples=500)
    spread = np.std([f.resample(500, seed=seed)([0, 1, 2]) for seed in range(100)])
    assert 0.6 < spread / f.standard_error([0, 1, 2]) < 1.2


def test_the_default_sample_keeps_to_its_memory_and_says_if_it_is_poor(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ENTRIES", 30_000)
    with pytest.warns(UserWarning, match="only [0-9]+ cascades fit"):
        f = from_cascades(random_edges(2000, 10_000), 0.3)
    assert 15_000 < f.gains().sum() / f.n * f.samples < 40_000
    assert f.resample(1000).samples == 1000


def test_every_form_of_a_network_gives_the_same_objective():
    table = pd.DataFrame(ARCS, columns=["source", "target", "probability"])
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(ARCS)
    matrix, expected = nx.to_scipy_sparse_array(graph), fingerprint(from_cascades(ARCS, samples=99))
    shuffled = table.assign(day=3)[["day", "probability", "target", "source"]]
    for form in table, shuffled, table.set_axis(list("uvp"), axis=1), table.to_numpy(), iter(ARCS), graph:
        assert fingerprint(from_cascades(form, samples=99)) == expected
    assert fingerprint(from_cascades(matrix, samples=99, labels=list("abcd"))) == expected
    numbered = np.column_stack([*matrix.tocoo().coords, matrix.data])
    assert fingerprint(from_cascades(numbered, samples=99)) == fingerprint(from_cascades(matrix, samples=99))


def test_arcs_have_a_direction_unless_the_graph_has_none():
    assert from_cascades([(1, 2), (2, 3)], 1, labels=[3, 2, 1, 9]).gains() == pytest.approx([1, 2, 3, 1])
    assert from_cascades(nx.path_graph(3), 1).gains() == pytest.approx([3, 3, 3])
    assert from_cascades(nx.empty_graph(2), "degree").gains() == pytest.approx([1, 1])


def test_degree_counts_each_copy_of_an_edge():
    edges = [("a", "c"), ("a", "c"), ("b", "c")]
    for model, reach in ("independent", 1 + 5 / 9), ("threshold", 1 + 2 / 3):
        assert from_cascades(edges, "degree", model=model, samples=10**5)([0]) == pytest.approx(
            reach, abs=0.01
        )


def test_threads_executors_and_targets_agree():
    f = from_cascades(random_edges(40, 160), 0.2, samples=600)
    best = fast.solve(f, 5)
    assert (best.status, best.value) == ("optimal", f(best.selected))
    with hurried(), ThreadPoolExecutor(2) as pool:
        assert fast.solve(f, 5, threads=2).value == fast.solve(f, 5, executor=pool).value == best.value
    assert fast.solve_target(f, best.value - 1e-9).value == 5


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ([(1, 2)], {}, "no probability"),
        ([(1, 2)], {"probability": 1.5}, "from 0 to 1"),
        ([(1, 2)], {"probability": "weighted"}, "or 'degree'"),
        ([("a", "b", 3)], {}, "from 'a' to 'b' has the probability 3"),
        ([("a", "b", None)], {}, "from 'a' to 'b' has the probability nan"),
        ([(1, 2), (2, None)], {"probability": 0.5}, "edge 1 of graph lacks a node"),
        ([(1, 2), (2, 3, 0.5)], {}, "graph must be"),
        (["ab", "bc"], {"probability": 0.5}, "graph must be"),
        (np.eye(4), {}, "dense adjacency matrix"),
        (np.full((2, 2), 0.5), {}, "dense adjacency matrix"),
        (sparse.csr_array((2, 3)), {}, r"shape \(2, 3\)"),
        (pd.DataFrame([[1, 2, 0.1, 0.2]]), {}, "name one of them 'probability'"),
        (ARCS, {"labels": list("abc")}, "lacks 'd'"),
        (ARCS, {"labels": list("abcda")}, "twice"),
        (ARCS, {"probability": 0.6, "model": "threshold"}, "into 'c' add up to 1.2"),
        (ARCS, {"model": "linear"}, "unknown model"),
        (ARCS, {"samples": 0}, "samples must be at least 1"),
    ],
)
def test_bad_input_is_named(graph, options, message):
    with pytest.raises(fast.InputError, match=message):
        from_cascades(graph, **options)
