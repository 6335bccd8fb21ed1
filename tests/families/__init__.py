"""More kinds of random small problem. Each module here has `MAKERS`, from a kind to a function that takes
(n, seed, extreme) and returns a `tests.cases.Case`. With `extreme`, it mixes magnitudes within one input.
"""

import functools
import importlib
import pkgutil


@functools.cache
def makers():
    modules = (
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    return {kind: make for module in modules for kind, make in module.MAKERS.items()}
