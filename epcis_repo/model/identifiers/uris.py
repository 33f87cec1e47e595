"""XML lets any text stand where a URI belongs. JSON does not, so such text is given a form that is one."""

import re
from collections.abc import Sequence
from functools import lru_cache
from urllib.parse import quote, unquote

TEXT = "urn:epcis-repo:text:"

_CHARACTER = r"[\w.~!$&'()*+,;=:@/?-]++|%[0-9A-Fa-f]{2}"
_AUTHORITY = r"//(?:[\w.~!$&'()*+,;=:%-]*@)?(?:[\w.~!$&'()*+,;=%-]*|\[[0-9A-Fa-f:.]+\])(?::\d*)?(?=[/?#]|\Z)"
_URI = re.compile(
    rf"(?!.*%(?![0-9A-Fa-f]{{2}}))[A-Za-z][A-Za-z0-9+.-]*+:(?:{_AUTHORITY}|(?!//))(?>{_CHARACTER})*+(?:#(?>{_CHARACTER})*+)?",
    re.ASCII,
)
_PLAIN_URN = re.compile(r"urn:[A-Za-z0-9_.:*-]*+", re.ASCII).fullmatch


def as_uri(text: str) -> str:
    return text if _PLAIN_URN(text) else _as_uri(text)


def as_uris(texts: Sequence[str]) -> Sequence[str]:
    if all(map(_PLAIN_URN, texts)):
        return texts
    return list(map(as_uri, texts))


@lru_cache(maxsize=4096)
def _as_uri(text: str) -> str:
    if _URI.fullmatch(text):
        return text
    escaped = quote(text, "!$&'()*+,;=:@/?#%")
    return escaped if _URI.fullmatch(escaped) else wrapped(text)


def wrapped(text: str) -> str:
    return TEXT + quote(text, "")


def text_of(uri: str) -> str:
    """The text that `as_uri` may have made this from."""
    text = unquote(uri.removeprefix(TEXT))
    return text if text != uri and "\0" not in text and uri in (as_uri(text), wrapped(text)) else uri
