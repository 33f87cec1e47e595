"""The Core Business Vocabulary, in which a bare word, its URN and its Web URI are one value."""


class Vocabulary:
    def __init__(self, urn_part: str, web_part: str, words: str) -> None:
        self._prefixes = ("", f"urn:epcglobal:cbv:{urn_part}:", f"https://ref.gs1.org/cbv/{web_part}-")
        self._words = {prefix + word: word for word in words.split() for prefix in self._prefixes}

    def word(self, value: str) -> str:
        """The bare word for a standard value, as JSON spells it. Any other value is returned as it is."""
        return self._words.get(value, value)

    def spellings(self, value: str) -> list[str]:
        word = self._words.get(value)
        return [prefix + word for prefix in self._prefixes] if word else [value]


BIZ_STEP = Vocabulary(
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
DISPOSITION = Vocabulary(
    "disp",
    "Disp",
    """
    active available completeness_inferred completeness_verified conformant container_closed container_open damaged
    destroyed dispensed disposed encoded expired in_progress in_transit inactive mismatch_class mismatch_instance
    mismatch_quantity needs_replacement no_pedigree_match non_conformant non_sellable_other partially_dispensed
    recalled reserved retail_sold returned sellable_accessible sellable_not_accessible stolen unavailable unknown
    """,
)
TRANSACTION_TYPE = Vocabulary(
    "btt", "BTT", "bol cert desadv inv pedigree po poc prodorder recadv rma testprd testres upevt"
)
PARTY_TYPE = Vocabulary("sdt", "SDT", "location owning_party possessing_party")
ERROR_REASON = Vocabulary("er", "ER", "did_not_occur incorrect_data")
COMPONENT = Vocabulary(
    "comp",
    "Comp",
    """
    altitude axial_distance azimuth easting elevation_angle height latitude longitude northing polar_angle
    spherical_radius x y z
    """,
)

# For a list of references, the vocabulary of each entry's type.
VOCABULARIES = {
    "bizStep": BIZ_STEP,
    "disposition": DISPOSITION,
    "errorReason": ERROR_REASON,
    "bizTransactionList": TRANSACTION_TYPE,
    "sourceList": PARTY_TYPE,
    "destinationList": PARTY_TYPE,
}
