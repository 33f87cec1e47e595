"""How much a reader forgives."""

from enum import Enum


class Tolerance(Enum):
    STRICT = "strict"  # valid documents only
    NORMAL = "normal"  # and the sensor dialect
    REPAIR = "repair"  # and common mistakes with one possible meaning

    @classmethod
    def of(cls, *, strict: bool, repair: bool) -> "Tolerance":
        return cls.STRICT if strict else cls.REPAIR if repair else cls.NORMAL
