import json
from pathlib import Path

from tests.support.documents import FULL, FULL_JSON, OUT_OF_ORDER, read
from tests.support.shared import assert_valid


def test_it_turns_each_syntax_into_each_other_with_the_master_data(run):
    Path("a").write_bytes(FULL_JSON)
    for syntax in ("xml-1.2", "xml-2.0", "json"):
        assert run("convert", "a", "--to", syntax, "--out", "a").exit_code == 0
        assert_valid(converted := Path("a").read_bytes())
        assert len(read(converted)[0]) == 4 and b"Cold store" in converted


def test_it_reads_standard_input_and_can_add_hash_ids(run):
    result = run("convert", "-", "--to", "json", "--hash-ids", input=FULL)
    events = json.loads(result.stdout)["epcisBody"]["eventList"]
    assert len(events) == 6 and all("eventID" in event for event in events)
    assert "only master data is carried over" in result.stderr


def test_a_refused_document_writes_nothing(run):
    result = run("convert", "-", "--to", "json", "--out", "b", input=OUT_OF_ORDER)
    assert result.exit_code == 1 and "add --repair" in result.output and not Path("b").exists()
