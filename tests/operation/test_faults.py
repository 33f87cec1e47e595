from simulations.faults.catches import attempt, known_faults
from simulations.faults.history import SPAN, Seen

ONE, TWO, LATER = Seen(0, "1", True), Seen(1, "1", True), Seen(SPAN, "3", True)


def test_the_checker_catches_a_broken_store():
    [catch] = known_faults(released=None, seed=1)
    assert dict(attempt(catch))["Readers ignore the ledger"] > 0
