"""Park and Miller's random number generator. Its products fit 64 bits, so it runs alike compiled or not."""

import numpy as np

from asfm.kernels.compiler.jit import Ints, inlined

_MODULUS, _MULTIPLIER = 2**31 - 1, 48271


def new_random(seed: int) -> Ints:
    """A generator's state: an array of one number."""
    return np.array([1 + int(seed) % (_MODULUS - 1)])


@inlined
def _advance(random: Ints) -> int:
    random[0] = random[0] * _MULTIPLIER % _MODULUS
    return random[0]


@inlined
def uniform(random: Ints) -> float:
    """A random number strictly between 0 and 1."""
    return _advance(random) / _MODULUS


@inlined
def draw(random: Ints, count: int) -> int:
    """A random integer from 0 to `count` − 1, for a count of at most 2³¹."""
    return (_advance(random) * count) >> 31
