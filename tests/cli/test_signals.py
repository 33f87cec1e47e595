import subprocess
import sys

import pytest

SIGNALLED_ON_ITS_WAY_OUT = """
import asyncio, signal, sys
from epcis_repo.cli.signals import run_until_stopped

run_until_stopped(lambda: asyncio.sleep(0))
signal.raise_signal(getattr(signal, sys.argv[1]))
print("finished")
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_after_the_work_has_ended_leaves_no_traceback(name):
    result = subprocess.run([sys.executable, "-c", SIGNALLED_ON_ITS_WAY_OUT, name], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "finished\n", "")
