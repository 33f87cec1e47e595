"""Runs a released commit, taken from the repository's history, to meet what it really wrote and answered."""

import subprocess
import sys
from pathlib import Path

from simulations.harness import Program

COMMITS = {"0.1.0": "03f6d5b", "0.2.0": "e50bf83"}


def released_program(version: str, folder: Path) -> Program:
    """Unpacks it into `folder`. Raises LookupError."""
    root, commit = Path(__file__).parents[1], COMMITS[version]
    archive = subprocess.run(["git", "archive", commit, "epcis_repo", "schemas"], cwd=root, capture_output=True)
    if archive.returncode:
        raise LookupError(f"the commit {commit} is not in this checkout's history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    # With no MongoDB on PATH, each release finds one as it did by default.
    return Program([sys.executable, "-P", "-m", "epcis_repo"], {"PYTHONPATH": str(folder), "PATH": str(folder)})
