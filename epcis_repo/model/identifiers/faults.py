"""What is wrong with an identifier that is meant to be one of GS1's."""

import re
from functools import lru_cache

from epcis_repo.model.identifiers.digital_link import PREFIX_LENGTHS, SCHEMES, check_digit

# Most identifiers are of these forms, and need no closer look.
is_plainly_right = re.compile(
    r"urn:epc:id:(?:sgtin:(?=[\d.]{14}\.)\d{6,12}\.\d++\.[\w-]{1,20}|sscc:(?=.{18}$)\d{6,12}\.\d++)", re.ASCII
).fullmatch
_URN = re.compile(r"urn:epc:(?:id|class|idpat):([a-z]+):(.*)", re.DOTALL)
_LONGEST_SERIAL = {"sgtin": 20, "lgtin": 20, "sgln": 20, "itip": 20, "upui": 28, "grai": 16, "gdti": 17, "sgcn": 12}
_KEY_IN_A_LINK = re.compile(r"https?://([^/?#]+)(?:/[^?#]*?)?/(01|00|414|417|8017|8018|402)/(\d+)(?=$|[/?#])", re.ASCII)
_KEYS = {"01": "GTIN", "00": "SSCC", "414": "GLN", "417": "GLN", "8017": "GSRN", "8018": "GSRN", "402": "GSIN"}
_LENGTHS = {"GTIN": (8, 12, 13, 14), "SSCC": (18,), "GLN": (13,), "GSRN": (18,), "GSIN": (17,)}
_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")


@lru_cache(maxsize=4096)
def fault_in(identifier: str) -> str | None:
    """The same words for each identifier with the same kind of fault."""
    if urn := _URN.fullmatch(identifier):
        return _fault_in_urn(*urn.groups()) if urn[1] in SCHEMES else None
    link = _KEY_IN_A_LINK.match(identifier) if identifier.startswith("http") else None
    if link is None:
        return None
    key, digits = _KEYS[link[2]], link[3]
    if len(digits) not in _LENGTHS[key]:
        is_meant = link[1].endswith("gs1.org") or len(digits) > 8  # another site's path may look like this by chance
        return f"has the wrong length: its {key} should have {_LENGTHS[key][-1]} digits" if is_meant else None
    return None if check_digit(digits[:-1]) == digits[-1] else f"has the wrong check digit in its {key}"


def _fault_in_urn(name: str, body: str) -> str | None:
    scheme, label = SCHEMES[name], name.upper()
    count = 5 if name == "itip" else 2 + bool(scheme.serial)
    prefix, *rest = parts = body.split(".", count - 1)
    if len(parts) < count or (scheme.serial and not parts[-1]):
        return f"has too few parts: the scheme {label} has {count}, with dots between them"
    if prefix == "*":
        return None
    if not (prefix.isascii() and prefix.isdigit() and len(prefix) in PREFIX_LENGTHS):
        return f"has a company prefix that is not 6 to 12 digits, as the scheme {label} needs"
    digits = prefix + rest[0]
    if scheme.digits and rest[0] != "*" and not (digits.isascii() and digits.isdigit()):
        return f"has more than digits in the second part in the scheme {label}"
    if scheme.digits and rest[0] != "*" and len(digits) != scheme.digits:
        return f"has the wrong length: in the scheme {label}, the first two parts have {scheme.digits} digits"
    if len(_ESCAPE.sub("-", parts[-1])) > _LONGEST_SERIAL.get(name, 30):
        return f"is too long: the last part in the scheme {label} may have {_LONGEST_SERIAL.get(name, 30)} characters"
    return None
