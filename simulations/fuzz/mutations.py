"""Changes that keep a document well formed. Random bytes seldom get past the XML or JSON parser to our own code."""

import re
from random import Random

_OF_XML = rb"<[^<>/]+>[^<>]*</[^<>]+>|<[^<>]+/>|(?<=>)[^<>]+(?=<)"
_OF_JSON = rb'"[^"]*"|(?<=[:,\[])-?[\d.]+|\{[^{}]{0,80}\}|\[[^\[\]]{0,80}\]'
_PIECES = re.compile(_OF_XML + b"|" + _OF_JSON)
_AWKWARD = (
    *(b"", b" ", b"-0", b"1e999", b"NaN", b"INF", b"9" * 400, b"1e-400", b"%", b"a:b", b"#", b"$where", b"a.b", b"*"),
    *(b"0001-01-01T00:00:00+14:00", b"9999-12-31T23:59:59.9999999-14:00", b"2024-01-01T24:00:00Z", b"geo:91,181"),
    *(
        "\u0663\u2028\U0001f600".encode(),
        rb"\u0000",
        rb"\ud800",
        rb"\u001b",
        rb"\uffff",
        b"&#13;",
        b"]]&gt;",
        b"@context",
    ),
)
_JSON = (b"null", b"true", b"[]", b"{}", b"[[]]", b"1e308", b"18446744073709551616", b'{"@value":[]}', b"[null]")


def mutated(data: bytes, random: Random) -> bytes:
    """Swaps, doubles or spoils one element, text, string or number."""
    pieces = list(_PIECES.finditer(data, random.randrange(len(data) + 1) * random.randrange(2)))
    if not pieces:
        return data + random.choice(_AWKWARD)
    piece = random.choice(pieces)
    other = random.choice(pieces)[0]
    awkward = random.choice(_AWKWARD)
    old = piece[0]
    if old[:1] == b"<":
        new = random.choice(
            [
                b"",
                old * 2,
                other,
                old + other,
                b"<extension>%s</extension>" % old,
                re.sub(rb">[^<]*<", lambda _: b">%s<" % awkward, old),
            ]
        )
    elif old[:1] == b'"':
        new = random.choice([other, b'"%s"' % awkward, old[:-1] + awkward + b'"', random.choice(_JSON), b"[%s]" % old])
    else:
        new = random.choice([other, awkward, random.choice(_JSON)])
    return data[: piece.start()] + new + data[piece.end() :]
