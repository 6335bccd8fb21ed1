"""Cascades in a network: slow twins of the sampler and of the expected reach."""

import itertools
import math

import numpy as np

from asfm import fast
from asfm.objectives.coverage import sampling
from asfm.objectives.inputs.networks import as_network
from tests import cases


def awkward_arcs(random, n, count, model):
    """(source, target, probability) triples, with loops, repeats, and probabilities of 0 and 1."""
    sources, targets = random.integers(n, size=(2, count))
    chances = np.where(random.random(count) < 0.3, random.integers(2, size=count), random.random(count))
    if model == "threshold":
        chances = chances / np.maximum(np.bincount(targets, chances, n), 1)[targets]
    return list(zip(sources.tolist(), targets.tolist(), chances.tolist(), strict=True))


def reached(seeds, live):
    active = set(seeds)
    while new := {target for source, target, _ in live if source in active} - active:
        active |= new
    return len(active)


def expected_reach(arcs, model, seeds):
    """Over every outcome. In the threshold model, a node listens to at most one of its arcs."""
    if model == "independent":
        choices = [[([arc], arc[2]), ([], 1 - arc[2])] for arc in arcs]
    else:
        into = ([arc for arc in arcs if arc[1] == node] for node in {arc[1] for arc in arcs})
        choices = [
            [*(([arc], arc[2]) for arc in some), ([], 1 - sum(arc[2] for arc in some))] for some in into
        ]
    return sum(
        math.prod(chance for _, chance in outcome)
        * reached(seeds, [arc for live, _ in outcome for arc in live])
        for outcome in itertools.product(*choices)
    )


def reverse_reachable_sets(arcs, model, roots, distances):
    """The sets that these random numbers give, as far as they last, by walking along each node's arcs."""
    sets, distances = [], list(distances)
    for root in roots:
        members = [root]
        for node in members:
            left = None
            for source, _, chance in sorted(arc for arc in arcs if arc[1] == node):
                if left is None and not distances:
                    return sets
                left = distances.pop(0) if left is None else left
                left -= chance if model == "threshold" else -math.log1p(-chance) if chance < 1 else math.inf
                if left < 0:
                    left = None
                    members += [source] * (source not in members)
                    if model == "threshold":
                        break
        sets.append(members)
    return sets


def cascades(n, seed, extreme):
    """The twin counts the sets of the same sample."""
    random = np.random.default_rng(seed)
    model, samples = str(random.choice(["independent", "threshold"])), int(random.choice([1, 7, 50]))
    arcs = awkward_arcs(random, n, int(random.integers(1, 2 * n)), model)
    sizes, members = sampling.draw(
        sampling.in_arcs(as_network(arcs, None, range(n)), model), samples, seed, 1
    )
    sets = [set(part.tolist()) for part in np.split(members, sizes.cumsum()[:-1])]
    f = fast.Coverage.from_cascades(arcs, model=model, samples=samples, seed=seed, labels=range(n))
    return cases.Case("cascades", n, seed, f, lambda s: n * sum(bool(one & {*s}) for one in sets) / samples)


MAKERS = {"cascades": cascades}
