"""Each experiment, at a tiny size."""

import pytest
from click.testing import CliRunner

from simulations import planning, relational, scaling, shard_keys
from simulations.mariadb import find_program

needs_mariadb = pytest.mark.skipif(not find_program("mariadbd"), reason="MariaDB is absent; .ci/run installs it")


@pytest.mark.parametrize(
    ("module", "plot", "table", "rows"),
    [
        (shard_keys, "shard-keys", "shard-keys-spread", 7),
        pytest.param(relational, "relational", "relational", 5, marks=needs_mariadb),
        (scaling, "scaling", "scaling", 18),
        (planning, "planning", "planning", 3),
    ],
)
def test_it_leaves_a_table_and_a_plot(tmp_path, module, plot, table, rows):
    flags = ["--events", "2500", "--out", tmp_path, *([] if module is planning else ["--queries", "3"])]
    assert CliRunner().invoke(module.main, flags, catch_exceptions=False).exit_code == 0
    assert len((tmp_path / f"{table}.md").read_text().splitlines()) == 2 + rows
    assert (tmp_path / f"{plot}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("theirs", [[], [{"_id": 1, "action": "DELETE"}]])
def test_differing_answers_fail_the_comparison(theirs):
    with pytest.raises(RuntimeError, match="differ"):
        relational.check_same("a question", [{"_id": 1, "action": "ADD"}], theirs)
