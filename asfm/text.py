"""Make users' text safe to print."""

import locale
import re
import sys

# Control characters, line and paragraph breaks, the marks that reverse the direction of writing, and what XML forbids.
_HIDDEN = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """`text` in characters that standard output can encode. On Windows, redirected output uses a code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not all("γ".encode(one, "ignore") for one in (encoding, locale.getpreferredencoding(False))):
        text = re.sub(r"\bγ(\u0304)?(?= )", lambda found: "gamma-bar" if found[1] else "gamma", text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def one_line(text: object) -> str:
    """`text` with control characters escaped, so that it cannot alter a terminal, add a line or break an SVG file."""
    return _HIDDEN.sub(lambda found: ascii(found[0])[1:-1], str(text))
