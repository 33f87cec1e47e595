"""A constant that a test sets reaches the processes that it starts."""

import subprocess
import sys
from datetime import timedelta

from epcis_repo.store.commit import ledger
from simulations.harness import clean_environment


def test_a_constant_holds_here_and_in_a_new_process(constants):
    constants({"store.commit.ledger.LEASE": timedelta(seconds=77)})
    script = "from epcis_repo.store.commit.ledger import LEASE; print(LEASE.seconds)"
    printed = subprocess.check_output([sys.executable, "-c", script], env=clean_environment())
    assert int(printed) == ledger.LEASE.seconds == 77
