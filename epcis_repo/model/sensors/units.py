"""Converts between the units of UN/CEFACT Recommendation 20 that measure the same thing, exactly."""

import re
from fractions import Fraction
from typing import NamedTuple

from epcis_repo.model.messages import quoted


class Unit(NamedTuple):
    """A unit of measure, by its relation to the base unit of its kind."""

    base: str  # the code of the unit that its kind is converted to
    factor: Fraction
    offset: Fraction = Fraction(0)  # base = (value + offset) * factor


# Each kind: its base unit, then the others with their size in it.
_KINDS = """
    MTR MMT=0.001 CMT=0.01 DMT=0.1 KMT=1000 4H=1e-6 C45=1e-9 INH=0.0254 FOT=0.3048 YRD=0.9144 SMI=1609.344 NMI=1852
    MTK MMK=1e-6 CMK=1e-4 DMK=0.01 KMK=1e6 H18=1e4 INK=0.00064516 FTK=0.09290304 YDK=0.83612736 ACR=4046.8564224
    MTQ MMQ=1e-9 CMQ=1e-6 DMQ=0.001 LTR=0.001 MLT=1e-6 CLT=1e-5 DLT=1e-4 HLT=0.1 GLL=0.003785411784 GLI=0.00454609
    MTQ INQ=0.000016387064 FTQ=0.028316846592 OZA=0.0000295735295625 BLL=0.158987294928
    KGM MC=1e-9 MGM=1e-6 GRM=0.001 TNE=1000 LBR=0.45359237 ONZ=0.028349523125 STN=907.18474 LTN=1016.0469088
    SEC C26=0.001 B98=1e-6 MIN=60 HUR=3600 DAY=86400 WEE=604800
    MTS KMH=5/18 HM=0.44704 KNT=463/900 FS=0.3048 2M=0.01
    MSK K40=9.80665
    PAL A97=100 KPA=1000 MPA=1e6 BAR=1e5 MBR=100 ATM=101325 PS=8896443230521/1290320000
    JOU KJO=1000 3B=1e6 WHR=3600 KWH=3.6e6 MWH=3.6e9
    WTT C31=0.001 KWT=1000 MAW=1e6
    VLT 2Z=0.001 KVT=1000
    AMP 4K=0.001 B84=1e-6
    HTZ KHZ=1000 MHZ=1e6 A86=1e9
    NEW B47=1000
    KMQ GL=1 M1=0.001 A93=0.001 GP=1e-6 GQ=1e-9 23=1000
    P1 NX=0.1 59=1e-4 61=1e-7
    DD D61=1/60 D62=1/3600
"""
UNITS = {
    code: Unit(line.split()[0], Fraction(size or 1))
    for line in _KINDS.strip().splitlines()
    for code, _, size in (entry.partition("=") for entry in line.split())
} | {
    "CEL": Unit("CEL", Fraction(1)),
    "KEL": Unit("CEL", Fraction(1), Fraction("-273.15")),
    "FAH": Unit("CEL", Fraction(5, 9), Fraction(-32)),
    "A48": Unit("CEL", Fraction(5, 9), Fraction("-491.67")),
}


# As people write the commonest, in small letters.
SYMBOLS = {
    **dict.fromkeys(("°c", "ºc", "℃", "c", "degc", "celsius"), "CEL"),
    **dict.fromkeys(("°f", "ºf", "℉", "f", "degf", "fahrenheit"), "FAH"),
    **dict.fromkeys(("%", "%rh", "% rh", "%rf", "%r.h."), "P1"),
    **{"k": "KEL", "hpa": "A97", "mbar": "MBR", "kpa": "KPA", "v": "VLT", "lx": "LUX", "ppm": "59", "kg": "KGM"},
}


def check_unit(code: str | None) -> None:
    """Raises ValueError unless it has the form of a code."""
    if code is None or code in UNITS:
        return
    meant = SYMBOLS.get(code.casefold(), code.upper())
    if meant in UNITS:
        raise ValueError(f"{quoted(code)} is not a unit's code. Give {meant}")
    if not re.fullmatch("[A-Z0-9]{2,3}", code):
        raise ValueError(f"{quoted(code)} is not a code of UN/CEFACT Recommendation 20, such as CEL, FAH or P1")


def base_of(code: str) -> str:
    return UNITS[code].base if code in UNITS else code


def convertible_with(code: str) -> list[str]:
    """The unit itself among them."""
    return [other for other, unit in UNITS.items() if unit.base == base_of(code)] or [code]


def convert(value: float, source: str, target: str, *, difference: bool = False) -> float:
    """The value is taken as the decimal that it prints as, so 77 FAH is just 25 CEL. A `difference` has no offset."""
    if source == target:
        return value
    given, wanted = UNITS[source], UNITS[target]
    base = (Fraction(repr(value)) + (0 if difference else given.offset)) * given.factor
    exact = base / wanted.factor - (0 if difference else wanted.offset)
    try:
        return float(exact)
    except OverflowError:
        return float("inf") if exact > 0 else float("-inf")
