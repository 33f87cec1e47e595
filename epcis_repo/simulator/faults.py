"""Faults that a run can be given, each with the truth about it, to hold a search's answer against."""

from dataclasses import dataclass, field

EXCURSION_PRODUCT = "headlamp"
EXCURSION_MINUTES = range(10, 20)  # of its first trip
EXCURSION_DEGREES = 24  # above normal, so to between 41 and 49 °C
BAD_LOT_PRODUCT = "instrument panel"


@dataclass
class Overheating:
    """A truck's cargo overheats. `start` and `end` are the times of the first and last events that show it."""

    truck: str = ""
    start: str = ""
    end: str = ""
    parts: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.truck:
            return "The run ended before the temperature excursion."
        return f"Excursion: {self.truck} was above 40 °C from {self.start} to {self.end}, with {len(self.parts)} parts."


@dataclass
class BadLot:
    """A lot of resin is recalled, once all the parts made from it are built into modules.

    Its maker has kept some, and has sold some to two other plants. One of those shipments is still under way.
    """

    lot: str = ""
    modules: list[str] = field(default_factory=list)
    recalled: str = ""
    kilograms: dict[str, int] = field(default_factory=dict)  # that are left, by site or by despatch advice

    def __str__(self) -> str:
        if not self.recalled:
            return "The run ended before the bad lot was recalled."
        return (
            f"Bad lot: {self.lot} was recalled at {self.recalled}, and is in {len(self.modules)} modules. "
            f"{sum(self.kilograms.values())} kg of it are left, in {len(self.kilograms)} places."
        )
