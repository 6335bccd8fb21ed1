"""Users' text, made safe to show."""

import re

# Control characters, line and paragraph breaks, the marks that reverse the direction of writing, and what XML forbids.
_HIDDEN = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def one_line(text: object) -> str:
    """`text` with escapes for whatever could steer a terminal, forge a line or break an SVG file."""
    return _HIDDEN.sub(lambda found: ascii(found[0])[1:-1], str(text))
