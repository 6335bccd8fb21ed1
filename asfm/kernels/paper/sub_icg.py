"""SUB-ICG: random sets between a BIP's solution and the sets whose cuts are tight at it."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, kernel
from asfm.kernels.family import fill
from asfm.kernels.order import sort_by
from asfm.kernels.random import new_random, uniform
from asfm.kernels.side_constraints import SideConstraints, fits, spend

# There may be fewer than λ sets to find, so drawing ends after this many repeats in a row.
_PATIENCE = 50
# An element with the rate 0 still gets a random rank, behind all others.
_LEAST_RATE = 1e-30
# One call cannot be interrupted, so λ is cut down to where its output has about this many entries.
_MOST_MARKS = 2**23


class Sampler(NamedTuple):
    sets: Bools  # the output, with λ rows
    random: Ints
    required: Bools
    codes: Ints  # random; a set's code is their exclusive or
    slots: Ints  # open addressing on the code: 1 + a row of `sets`, or 0
    ranks: Floats
    elements: Ints
    used: Floats


def new_sampler(limits: SideConstraints, include: Ints, samples: int, seed: int) -> Sampler:
    random, n, rows = np.random.default_rng(seed), len(limits.allowed), len(limits.upper)
    samples = min(samples, 1 + _MOST_MARKS // n)
    required = np.zeros(n, np.bool_)
    required[include] = True
    return Sampler(
        sets=np.empty((samples, n), np.bool_),
        random=new_random(int(random.integers(2**31 - 2))),
        required=required,
        codes=random.integers(2**62, size=len(required)),
        slots=np.empty(2 << samples.bit_length(), np.int64),
        ranks=np.empty(n),
        elements=np.empty(n, np.int64),
        used=np.empty(rows),
    )


@helper
def _take(sampler: Sampler, limits: SideConstraints, chosen: Bools, element: int) -> bool:
    if chosen[element] or not fits(limits, sampler.used, element):
        return False
    chosen[element] = True
    spend(limits, sampler.used, element, 1.0)
    return True


@helper
def _restart(sampler: Sampler, limits: SideConstraints, chosen: Bools, start: Bools, elements: Ints) -> None:
    fill(chosen, False)
    fill(sampler.used, 0.0)
    for element in elements:
        if start[element]:
            _take(sampler, limits, chosen, element)


@helper
def _draw(
    sampler: Sampler, limits: SideConstraints, tight: Bools, solution: Bools, rates: Floats, new: Bools
) -> None:
    """Steps 2 and 3. Under side constraints, "fewer than k elements" reads "has room for an element"."""
    count = 0
    for element in range(len(rates)):
        if tight[element] or solution[element]:
            sampler.ranks[element] = uniform(sampler.random) * (rates[element] + _LEAST_RATE)
            sampler.elements[count] = element
            count += 1
    elements = sampler.elements[:count]
    sort_by(sampler.ranks, elements)
    _restart(sampler, limits, new, tight, elements)
    for element in elements:
        if _take(sampler, limits, new, element):
            return
    _restart(sampler, limits, new, sampler.required, elements)
    for element in elements:
        _take(sampler, limits, new, element)


@helper
def _is_new(sampler: Sampler, row: int) -> bool:
    """Whether no earlier row holds this row's set. If none does, it is entered in the table."""
    code, mask, new = 0, len(sampler.slots) - 1, sampler.sets[row]
    for element in range(len(new)):
        code ^= sampler.codes[element] if new[element] else 0
    slot = code & mask
    while sampler.slots[slot]:
        old, same = sampler.sets[sampler.slots[slot] - 1], True
        for element in range(len(new)):
            same &= old[element] == new[element]
        if same:
            return False
        slot = (slot + 1) & mask
    sampler.slots[slot] = row + 1
    return True


@kernel
def draw_sets(sampler: Sampler, limits: SideConstraints, tight: Bools, solution: Bools, rates: Floats) -> int:
    """Fill the first rows of `sampler.sets` with distinct sets within the upper limits; returns their number."""
    fill(sampler.slots, 0)
    found = repeats = 0
    while found < len(sampler.sets) and repeats < _PATIENCE:
        _draw(
            sampler,
            limits,
            tight[int(uniform(sampler.random) * len(tight))],
            solution,
            rates,
            sampler.sets[found],
        )
        if _is_new(sampler, found):
            found, repeats = found + 1, 0
        else:
            repeats += 1
    return found
