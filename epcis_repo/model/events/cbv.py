"""The Core Business Vocabulary, in which a bare word, its URN and its Web URI are one value."""

import re
from collections.abc import Mapping, Sequence

from epcis_repo.model.identifiers.uris import as_uri, text_of, wrapped

_WEB = "https://ref.gs1.org/cbv/"
_OLDER = ("https://ns.gs1.org/cbv/", "http://ns.gs1.org/cbv/")
# Drafts of CBV 2.0 had the terms in each of these places, and systems that were built on them still do.
_DRAFTS = [
    f"{scheme}://{host}gs1.org/{path}/"
    for scheme in ("https", "http")
    for host in ("", "www.", "ref.", "ns.")
    for path in ("voc", "cbv")
]


class Vocabulary:
    """The standard terms for one field.

    Its first prefix makes the form that XML usually has, its second the Web URI, and its third a CURIE.

    The `drafts` are further prefixes, and `renamed` has whole URIs with their words. These mean the same terms. But
    an event's hash takes them as they are written, and so a translation leaves them as they are.
    """

    def __init__(
        self, prefixes: Sequence[str], words: str, drafts: Sequence[str] = (), renamed: Mapping[str, str] | None = None
    ) -> None:
        self.prefixes = prefixes
        self.words = words.split()
        self._standard = {prefix + word: word for word in self.words for prefix in ("", *prefixes)}
        of_drafts = {prefix + word: word for word in self.words for prefix in drafts}
        self._words = {**self._standard, **of_drafts, **(renamed or {})}
        self._spellings: dict[str, list[str]] = {}
        for spelling, word in self._words.items():
            self._spellings.setdefault(word, []).append(spelling)

    def word(self, value: str) -> str:
        """The standard's bare word, for any spelling of it. Any other value is given as JSON spells it."""
        return self._words.get(value) or self.in_json(value)

    def in_json(self, value: str) -> str:
        """As JSON spells it: a bare word if it is standard, and else a URI that JSON's schema allows."""
        if word := self._standard.get(value):
            return word
        for prefix in self.prefixes:
            if value.startswith(prefix) and not prefix.startswith("https://ref."):
                return as_uri(self.prefixes[2] + value.removeprefix(prefix))
        return wrapped(value) if value.startswith(("urn:epcglobal:cbv", *_OLDER)) else as_uri(value)

    def knows(self, value: str) -> bool:
        return value in self._words

    def from_word(self, value: str) -> str:
        """As XML spells a bare word. A URI stays as it was sent."""
        return value if ":" in value else self.urn(value)

    def urn(self, value: str) -> str:
        return self.prefixes[0] + self._words[value] if value in self._words else value

    def web_uri(self, value: str) -> str:
        return self.prefixes[1] + self._words[value] if value in self._words else value

    def representations(self, value: str) -> list[str]:
        word = self._words.get(value)
        if word:
            return list(self._spellings[word])
        rest = next((value.removeprefix(prefix) for prefix in self.prefixes if value.startswith(prefix)), None)
        return [prefix + rest for prefix in self.prefixes] if rest else list({value, text_of(value)})


def _cbv(urn_part: str, web_part: str, words: str, renamed: Mapping[str, str] | None = None) -> Vocabulary:
    older = [f"{host}{web_part}-" for host in _OLDER]
    prefixes = [f"urn:epcglobal:cbv:{urn_part}:", f"{_WEB}{web_part}-", f"cbv:{web_part}-", *older]
    parts = dict.fromkeys([web_part, web_part.replace("BizStep", "Bizstep")])
    drafts = [f"{start}{part}-" for start in (*_DRAFTS, "gs1:", "cbv:") for part in parts]
    return Vocabulary(prefixes, words, drafts, renamed)


def _gs1(words: str, *draft_parts: str) -> Vocabulary:
    hosts = ("https://ref.gs1.org", "http://gs1.org", "https://www.gs1.org", "http://www.gs1.org")
    starts = ["gs1:", *(each for each in _DRAFTS if each.endswith("/voc/"))]
    drafts = [start + part for start in starts for part in ("", *draft_parts)]
    return Vocabulary(["gs1:", "https://gs1.org/voc/", "gs1:", *(f"{host}/voc/" for host in hosts)], words, drafts)


BIZ_STEP = _cbv(
    "bizstep",
    "BizStep",
    """
    accepting arriving assembling collecting commissioning consigning creating_class_instance cycle_counting
    decommissioning departing destroying disassembling dispensing encoding entering_exiting holding inspecting
    installing killing loading other packing picking receiving removing repackaging repairing replacing reserving
    retail_selling sampling sensor_reporting shipping staging_outbound stock_taking stocking storing transporting
    unloading unpacking void_shipping
    """,
)
DISPOSITION = _cbv(
    "disp",
    "Disp",
    """
    active available completeness_inferred completeness_verified conformant container_closed container_open damaged
    destroyed dispensed disposed encoded expired in_progress in_transit inactive mismatch_class mismatch_instance
    mismatch_quantity needs_replacement no_pedigree_match non_conformant non_sellable_other partially_dispensed
    recalled reserved retail_sold returned sellable_accessible sellable_not_accessible stolen unavailable unknown
    """,
    {  # as CBV 1.0 had them
        f"urn:epcglobal:cbv:disp:non_sellable_{word}": word
        for word in ("damaged", "disposed", "expired", "no_pedigree_match", "recalled")
    },
)
TRANSACTION_TYPE = _cbv("btt", "BTT", "bol cert desadv inv pedigree po poc prodorder recadv rma testprd testres upevt")
PARTY_TYPE = _cbv("sdt", "SDT", "location owning_party possessing_party")
ERROR_REASON = _cbv("er", "ER", "did_not_occur incorrect_data")
COMPONENT = _cbv(
    "comp",
    "Comp",
    """
    altitude axial_distance azimuth easting elevation_angle height latitude longitude northing polar_angle
    spherical_radius x y z
    """,
)
MEASUREMENT = _gs1(
    """
    AbsoluteHumidity AbsorbedDose AbsorbedDoseRate Acceleration Altitude AmountOfSubstance
    AmountOfSubstancePerUnitVolume Angle AngularAcceleration AngularMomentum AngularVelocity Area Capacitance
    Conductance Conductivity Count Density Dimensionless DoseEquivalent DoseEquivalentRate DynamicViscosity
    ElectricCharge ElectricCurrent ElectricCurrentDensity ElectricFieldStrength Energy Exposure Force Frequency
    Illuminance Inductance Irradiance KinematicViscosity Length LinearMomentum Luminance LuminousFlux LuminousIntensity
    MagneticFlux MagneticFluxDensity MagneticVectorPotential Mass MassConcentration MassFlowRate MassPerAreaTime
    MemoryCapacity MolalityOfSolute MolarEnergy MolarMass MolarVolume Power Pressure RadiantFlux RadiantIntensity
    Radioactivity RelativeHumidity Resistance Resistivity SolidAngle SpecificVolume Speed SurfaceDensity SurfaceTension
    Temperature Time Torque Voltage Volume VolumeFlowRate VolumeFraction VolumetricFlux Wavenumber
    """,
    "MT-",
    "MeasurementType-",
)
ALERT = _gs1("ALARM_CONDITION ERROR_CONDITION", "SensorAlertType-")
SENSOR_TERMS = {"type": MEASUREMENT, "exception": ALERT, "component": COMPONENT}

# For a list of references, the vocabulary of each entry's type.
VOCABULARIES = {
    "bizStep": BIZ_STEP,
    "disposition": DISPOSITION,
    "errorReason": ERROR_REASON,
    "bizTransactionList": TRANSACTION_TYPE,
    "sourceList": PARTY_TYPE,
    "destinationList": PARTY_TYPE,
    "persistentDisposition": DISPOSITION,
    **{f"sensorReport.{name}": vocabulary for name, vocabulary in SENSOR_TERMS.items()},
}
_WEB_PREFIXES = {
    prefix: vocabulary.prefixes[1] for vocabulary in VOCABULARIES.values() for prefix in vocabulary.prefixes
}
_ANY_PREFIX = re.compile("|".join(map(re.escape, _WEB_PREFIXES)))


def web_uri(value: str) -> str:
    """A term of any of these vocabularies as its Web URI, whether or not its word is a standard one."""
    prefix = _ANY_PREFIX.match(value)
    return _WEB_PREFIXES[prefix[0]] + value[prefix.end() :] if prefix else value
