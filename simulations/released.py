"""Runs the released commit, taken from the repository's history, to meet what it really wrote and answered."""

import subprocess
import sys
from pathlib import Path

from simulations.harness import Program

COMMIT = "03f6d5b"


def released_program(folder: Path) -> Program:
    """Unpacks it into `folder`. Raises LookupError."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", COMMIT, "epcis_repo", "schemas"], cwd=root, capture_output=True)
    if archive.returncode:
        raise LookupError(f"the commit {COMMIT} is not in this checkout's history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    # With no mongos on PATH its test cluster runs as it did by default, behind its adapter.
    return Program([sys.executable, "-P", "-m", "epcis_repo"], {"PYTHONPATH": str(folder), "PATH": str(folder)})
