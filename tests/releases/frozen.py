"""What a release stored and answered, as files in a folder that has the release's name. None is ever remade.

| File | Holds |
|---|---|
| `databases.bson.zst` | Each tenant's collections and indexes, as the release left them when it was killed |
| `whole.epcis`, `later.epcis` | An export from before that, and an incremental one from after its next start |
| `record.json` | Its keys, the documents that it was sent, and its answers, also after it had restored those exports |
"""

import json
import re
from pathlib import Path

import bson
import zstandard
from bson.raw_bson import DEFAULT_RAW_BSON_OPTIONS

from tests.support.api import Api

# These move with the clock, or with the port of a test's receiver.
_CHANGING = {"creationDate", "through", "minRecordTime", "dest"}
_AS_XML = {"Accept": "application/xml", "GS1-EPCIS-Max": "1.2"}


class Frozen:
    def __init__(self, version):
        self.version = version
        folder = Path(__file__).with_name(version)
        self.whole_export, self.later_export = folder / "whole.epcis", folder / "later.epcis"
        self._databases = folder / "databases.bson.zst"
        self._record = folder / "record.json"

    @property
    def record(self):
        return json.loads(self._record.read_text("utf-8"))

    def save_record(self, record):
        """A line for each answer, so that the file can be searched."""
        parts = []
        for name, entries in record.items():
            lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
            parts.append(f'"{name}": {{\n' + ",\n".join(lines) + "\n}")
        self._record.write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")

    def save_databases(self, client, name):
        collections = []
        for database in (client[each] for each in client.list_database_names() if each.startswith(name)):
            for collection_name in sorted(database.list_collection_names()):
                collection = database.get_collection(collection_name, DEFAULT_RAW_BSON_OPTIONS)
                indexes = list(database[collection_name].list_indexes())
                place = {"suffix": database.name.removeprefix(name), "name": collection_name}
                collections.append(bson.encode({**place, "indexes": indexes, "documents": list(collection.find())}))
        self._databases.write_bytes(zstandard.compress(b"".join(collections), 19))

    def load_databases(self, client, name):
        """Each document gets the very bytes that it had."""
        for each in bson.decode_all(zstandard.decompress(self._databases.read_bytes()), DEFAULT_RAW_BSON_OPTIONS):
            database = client[name + each["suffix"]]
            database.command("createIndexes", each["name"], indexes=each["indexes"])
            if each["documents"]:
                database[each["name"]].insert_many(each["documents"])


def is_within(old, new):
    """A later release may say more."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(name in new and is_within(old[name], new[name]) for name in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def answer(running, keys, question):
    """A question is a key's name and a path, and may end in "as XML"."""
    name, path, *as_xml = question.split()
    reply = Api(running, key=keys[name]).call("GET", path, _AS_XML if as_xml else None)
    text = reply.text.replace(running.url, "")
    if not reply.ok:
        return {"status": reply.status_code}
    if "json" not in reply.headers["Content-Type"]:
        return {"text": re.sub(' creationDate="[^"]*"', "", text)}
    return {"json": json.loads(text, object_hook=_without_what_changes)}


def _without_what_changes(fields):
    return {name: value for name, value in fields.items() if name not in _CHANGING}
