import os

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from simulations.harness import clean_environment


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)
    return lambda *arguments, **options: CliRunner().invoke(
        main, [*map(str, arguments)], catch_exceptions=False, **options
    )
