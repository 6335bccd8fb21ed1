"""A user's function, reached through a C function pointer, behind a cache of the sets it has been given.

The state at each depth is the set's score and the last element pushed.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from asfm.kernels.compiler.interpreter import memo, outside
from asfm.kernels.compiler.jit import Floats, Ints, Records, compiled_as, helper, inlined, kernel
from asfm.kernels.family import clear, copy, fill, gain, prefetch, push, score
from asfm.kernels.order import sort_by
from asfm.kernels.records import record

# Takes the address of the mailbox, and returns the value of the first set in it, or NaN on a failure.
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
SCORE, ELEMENT = 0, 1
BITS = 63  # in each word of a key, so that words stay positive

LEDGER = record(entries="i8", mask="i8", calls="i8", direct_until="i8", shift="f8")


class OracleFailedError(Exception):
    """The callback returned NaN. The code that made the callback holds the real error."""


@memo
class Calls(NamedTuple):
    python: int  # the address of a callback into Python
    compiled: int  # that of a compiled one, which is used while `calls < direct_until`
    batch: bool
    ledger: Records
    mailbox: Ints  # the number of sets, then each set's size and sorted members
    answers: Floats  # where a batch callback leaves all its values
    members: Ints  # the set being looked up
    key: Ints  # its code, then its members as bits
    codes: Ints  # random; a set's code is their exclusive or
    rank: Floats  # sorting by this puts elements in ascending order
    slots: Ints  # open addressing on the code: 1 + a row of `keys`, or 0. Only `mask + 1` of them are in use
    keys: Ints
    values: Floats


def new_calls(python: int, compiled: int, n: int, batch: bool, cache_bytes: int) -> Calls:
    """An empty cache. Its arrays are large, but only the part in use is ever touched."""
    words = 2 + (n - 1) // BITS
    entries = max(1, min(cache_bytes // (8 * words + 40), 2 ** min(n, 40)))
    ledger = np.zeros(1, LEDGER)
    ledger["mask"] = 1
    return Calls(
        python=python,
        compiled=compiled,
        batch=batch,
        ledger=ledger,
        mailbox=np.empty(n + 2 + batch * min(n * n, 2**20), np.int64),
        answers=np.empty(n),
        members=np.empty(n, np.int64),
        key=np.empty(words, np.int64),
        codes=np.random.default_rng(0).integers(2**62, size=n),
        rank=-np.arange(n, dtype=np.float64),
        slots=np.zeros(2 << entries.bit_length(), np.int64),
        keys=np.empty((entries, words), np.int64),
        values=np.empty(entries),
    )


@intrinsic
def _call_pointer(_typing: Any, address: Any, mailbox: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.DoubleType(), [data.type]).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], kind), [data])

    return types.float64(address, mailbox), generate


@compiled_as(_call_pointer)
def _invoke(address: int, mailbox: Ints) -> float:
    return float(outside(CALLBACK(address), mailbox.ctypes.data))


@inlined
def _probe(data: Calls, key: Ints) -> int:
    """The slot that holds `key`, or the free one where it belongs."""
    mask = data.ledger[0]["mask"]
    slot = key[0] & mask
    while data.slots[slot]:
        held, same = data.keys[data.slots[slot] - 1], True
        for word in range(len(key)):
            same &= held[word] == key[word]
        if same:
            break
        slot = (slot + 1) & mask
    return slot


@inlined
def _look_up(data: Calls, members: Ints) -> int:
    """The cache's row for a set, or -1. Leaves the set's key in `key`."""
    fill(data.key, 0)
    for element in members:
        data.key[0] ^= data.codes[element]
        data.key[1 + element // BITS] |= 1 << (element % BITS)
    return data.slots[_probe(data, data.key)] - 1


@helper
def _store(data: Calls, value: float) -> None:
    """Keep the value of `key`. The table doubles as it fills, and a full cache starts afresh."""
    ledger = data.ledger[0]
    if ledger["entries"] == len(data.values):
        ledger["entries"] = 0
        fill(data.slots[: ledger["mask"] + 1], 0)
    elif 2 * ledger["entries"] > ledger["mask"]:
        ledger["mask"] = 2 * ledger["mask"] + 1
        fill(data.slots[: ledger["mask"] + 1], 0)
        for entry in range(ledger["entries"]):
            data.slots[_probe(data, data.keys[entry])] = entry + 1
    entry = ledger["entries"]
    copy(data.key, data.keys[entry])
    data.values[entry] = value
    data.slots[_probe(data, data.key)] = ledger["entries"] = entry + 1


@inlined
def _post(data: Calls, members: Ints, at: int) -> int:
    data.mailbox[at] = len(members)
    letter = data.mailbox[at + 1 : at + 1 + len(members)]
    copy(members, letter)
    sort_by(data.rank, letter)
    return at + 1 + len(members)


@inlined
def _send(data: Calls, count: int) -> float:
    data.mailbox[0] = count
    ledger = data.ledger[0]
    value = _invoke(data.compiled, data.mailbox) if ledger["calls"] < ledger["direct_until"] else np.nan
    if not math.isfinite(value):  # after a compiled call, this repeats it where its error can be caught
        value = _invoke(data.python, data.mailbox)
    if not math.isfinite(value):
        raise OracleFailedError
    ledger["calls"] += count
    return value


@helper
def evaluate(data: Calls, members: Ints) -> float:
    """The function's value, from the cache if it is there."""
    entry = _look_up(data, members)
    if entry >= 0:
        return data.values[entry]
    _post(data, members, 1)
    value = _send(data, 1)
    _store(data, value)
    return value


@kernel
def oracle_value(data: Calls, members: Ints) -> float:
    return evaluate(data, members)


@inlined
def _gather(data: Calls, stack: Floats, depth: int, element: int) -> int:
    for level in range(depth):
        data.members[level] = int(stack[level + 1, ELEMENT])
    data.members[depth] = element
    return depth + 1


@inlined
def _with(data: Calls, stack: Floats, depth: int, element: int) -> Ints:
    """The set at `depth` with `element`, in the work space."""
    return data.members[: _gather(data, stack, depth, element)]


@clear.register(Calls)
def _clear(data: Calls, stack: Floats) -> None:
    stack[0, SCORE] = evaluate(data, data.members[:0]) - data.ledger[0]["shift"]


@push.register(Calls)
def _push(data: Calls, stack: Floats, depth: int, element: int) -> None:
    # The score is computed only when asked for, so that building a set does not evaluate each prefix.
    stack[depth + 1, SCORE], stack[depth + 1, ELEMENT] = np.nan, element


@score.register(Calls)
def _score(data: Calls, stack: Floats, depth: int) -> float:
    if math.isnan(stack[depth, SCORE]):
        members = _with(data, stack, depth - 1, int(stack[depth, ELEMENT]))
        stack[depth, SCORE] = evaluate(data, members) - data.ledger[0]["shift"]
    return stack[depth, SCORE]


@gain.register(Calls)
def _gain(data: Calls, stack: Floats, depth: int, element: int) -> float:
    before = score(data, stack, depth)
    return evaluate(data, _with(data, stack, depth, element)) - data.ledger[0]["shift"] - before


@prefetch.register(Calls)
def _prefetch(data: Calls, stack: Floats, depth: int, elements: Ints) -> None:
    done = 0 if data.batch else len(elements)
    while done < len(elements):
        count, at = 0, 1
        while done < len(elements) and at + depth + 2 <= len(data.mailbox):
            members = _with(data, stack, depth, elements[done])
            done += 1
            if _look_up(data, members) < 0:
                at = _post(data, members, at)
                count += 1
        if count:
            _send(data, count)
        for answer in range(count):
            start = 2 + answer * (depth + 2)
            _look_up(data, data.mailbox[start : start + depth + 1])
            _store(data, data.answers[answer])
