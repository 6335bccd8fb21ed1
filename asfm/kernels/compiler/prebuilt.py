"""The processor for which a wheel's kernels are compiled, and whether this one can run them."""

import platform
from typing import Any

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
PROCESSOR = "x86-64-v3" if _IS_X86 else "generic"
# LLVM's names for what that level of the x86-64 psABI adds to the first, which every such processor has.
_X86_FEATURES = "cx16 sahf popcnt crc32 sse3 sse4.1 sse4.2 ssse3 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
FEATURES = frozenset(f"+{name}" for name in _X86_FEATURES.split() if _IS_X86)
# These make Numba compile for that processor, whatever this one is.
ENVIRONMENT = {"NUMBA_CPU_NAME": PROCESSOR, "NUMBA_CPU_FEATURES": ""}


def portable_target(target: Any) -> tuple[str, str, str] | None:
    """Given what Numba compiles for (system, processor, features): the same for a wheel, if its code can run here."""
    system, _, features = target
    return (system, PROCESSOR, "") if FEATURES.issubset(features.split(",")) else None
