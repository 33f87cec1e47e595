import pytest

from epcis_repo.operations.status import without_outliers

DAY = 86_400_000


@pytest.mark.parametrize(
    ("counts", "kept"),
    [
        ({0: 1, 900: 50, 901: 50}, [900, 901]),
        ({0: 50, 1: 50, 900: 3}, [0, 1]),
        ({0: 30, 900: 50, 901: 50}, [0, 900, 901]),  # too many to be strays
        ({0: 1, 1: 100}, [0, 1]),  # too near
        (dict.fromkeys(range(0, 100, 10), 1), list(range(0, 100, 10))),
        ({}, []),
    ],
)
def test_only_a_few_events_far_from_the_rest_are_outliers(counts, kept):
    assert [start // DAY for start in without_outliers({day * DAY: n for day, n in counts.items()}, 5)] == kept
