"""A MariaDB of the experiment's own, and the events in it, normalised in the manner of the paper's Fig. 3."""

import getpass
import json
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import click
import psutil
import pymysql

from epcis_repo.localdb.processes import tied_to_parent
from simulations.workload import Document, Question

_TERMS = ("eventType", "action", "readPoint", "bizLocation", "bizStep", "disposition")
_LISTS = ("epcList", "childEPCs")
_SCHEMA = f"""
CREATE TABLE term (id INT PRIMARY KEY, uri VARCHAR(255) NOT NULL UNIQUE);
CREATE TABLE event (
  id INT PRIMARY KEY, eventTime DATETIME(3) NOT NULL, recordTime DATETIME(3) NOT NULL, parentID VARCHAR(255),
  {", ".join(f"{name} INT" for name in _TERMS)},
  KEY (readPoint, eventTime), KEY (parentID, eventTime), KEY (recordTime));
CREATE TABLE epc (
  event INT, position INT, list TINYINT NOT NULL, epc VARCHAR(255) NOT NULL,
  PRIMARY KEY (event, position), KEY (epc, list));
CREATE TABLE business (
  event INT, position INT, type INT NOT NULL, value VARCHAR(255) NOT NULL, PRIMARY KEY (event, position));
CREATE TABLE reading (
  event INT, position INT, field INT NOT NULL, prefix INT NOT NULL, number DOUBLE, text VARCHAR(255),
  PRIMARY KEY (event, position))
"""
# One round trip, with the lists put together by the server, so that the pure-Python driver is no handicap.
_SELECT = f"""
SELECT e.id, e.eventTime, e.recordTime, e.parentID, {", ".join(f"{name}.uri" for name in _TERMS)},
  (SELECT JSON_ARRAYAGG(JSON_ARRAY(list, epc) ORDER BY position) FROM epc WHERE event = e.id),
  (SELECT JSON_ARRAYAGG(JSON_ARRAY(uri, value) ORDER BY position)
     FROM business JOIN term ON term.id = type WHERE event = e.id),
  (SELECT JSON_ARRAYAGG(JSON_ARRAY(f.uri, p.uri, number, text) ORDER BY position)
     FROM reading JOIN term f ON f.id = field JOIN term p ON p.id = prefix WHERE event = e.id)
FROM event e {" ".join(f"LEFT JOIN term {name} ON {name}.id = e.{name}" for name in _TERMS)}
WHERE e.eventTime >= %s AND e.eventTime < %s AND
"""
_WHERE = {
    "Q1": "e.readPoint = (SELECT id FROM term WHERE uri = %s)",
    "Q2": "e.id IN (SELECT event FROM epc WHERE epc = %s AND list = 0)",
    "Q3": "e.parentID = %s AND e.eventType = (SELECT id FROM term WHERE uri = 'AggregationEvent')",
}


class Relational:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._local = threading.local()
        self._terms: dict[str, int] = {}

    def run(self, statement: str, *values: object) -> Iterable[tuple[Any, ...]]:
        """On the calling thread's own connection."""
        if not hasattr(self._local, "connection"):
            connection = pymysql.connect(unix_socket=str(self._folder / "socket"), user="root", autocommit=True)
            connection.query("CREATE DATABASE IF NOT EXISTS epcis CHARACTER SET ascii COLLATE ascii_bin")
            connection.select_db("epcis")
            self._local.connection = connection
        with self._local.connection.cursor() as cursor:
            cursor.execute(statement, values or None)
            return list(cursor.fetchall())

    def insert(self, documents: Iterable[Document]) -> None:
        tables: dict[str, list[tuple[Any, ...]]] = defaultdict(list)

        def term(uri: str | None) -> int | None:
            if uri and uri not in self._terms:
                self._terms[uri] = len(self._terms)
                tables["term"].append((self._terms[uri], uri))
            return self._terms[uri] if uri else None

        for each in documents:
            times = _naive(each["eventTime"]), _naive(each["recordTime"])
            terms = [term(each.get(name)) for name in _TERMS]
            tables["event"].append((each["_id"], *times, each.get("parentID"), *terms))
            children: dict[str, list[tuple[Any, ...]]] = {
                "epc": [(number, epc) for number, name in enumerate(_LISTS) for epc in each.get(name, ())],
                "business": [(term(entry["type"]), entry["value"]) for entry in each.get("bizTransactionList", ())],
                "reading": [
                    (term(field["fieldName"]), term(field["prefix"]), *((None, v) if isinstance(v, str) else (v, None)))
                    for field in each["extensions"]
                    for v in field["values"]
                ],
            }
            for table, rows in children.items():
                tables[table] += [(each["_id"], position, *row) for position, row in enumerate(rows)]
        for table, rows in tables.items():
            lines = ("\t".join(r"\N" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
            (self._folder / "rows").write_text("".join(lines))
            self.run(f"LOAD DATA INFILE %s INTO TABLE {table}", str(self._folder / "rows"))

    def analyse(self) -> int:
        """Brings the planner's statistics up to date, and returns the bytes that tables and indexes take."""
        self.run("ANALYZE TABLE term, event, epc, business, reading")
        sizes = self.run(
            "SELECT data_length + index_length FROM information_schema.tables WHERE table_schema = 'epcis'"
        )
        return sum(size for (size,) in sizes)

    def answer(self, question: Question) -> list[Document]:
        rows = self.run(_SELECT + _WHERE[question.kind], _naive(question.start), _naive(question.end), question.subject)
        return [_document(*row) for row in rows]


def _naive(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None)


def _document(number: int, happened: datetime, recorded: datetime, parent: str | None, *rest: Any) -> Document:
    epcs, business, readings = (json.loads(text or "[]") for text in rest[len(_TERMS) :])
    document = {
        "eventTime": happened.replace(tzinfo=UTC),
        "recordTime": recorded.replace(tzinfo=UTC),
        "parentID": parent,
        **dict(zip(_TERMS, rest, strict=False)),
        **{name: [epc for place, epc in epcs if place == index] for index, name in enumerate(_LISTS)},
        "bizTransactionList": [{"type": kind, "value": value} for kind, value in business],
        "extensions": [
            {"fieldName": name, "prefix": prefix, "values": [text or value for *_, value, text in values]}
            for (name, prefix), values in groupby(readings, lambda reading: tuple(reading[:2]))
        ],
    }
    return {"_id": number} | {name: value for name, value in document.items() if value}


def find_program(name: str) -> str | None:
    return shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")


@contextmanager
def mariadb() -> Iterator[Relational]:
    """On a Unix socket in a private folder, with as much cache as a mongod takes."""
    server, installer = find_program("mariadbd"), find_program("mariadb-install-db")
    if not (server and installer):
        raise click.ClickException("MariaDB is needed: apt-get install mariadb-server-core mariadb-client-core")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        common = ["--no-defaults", f"--datadir={folder / 'db'}", f"--user={getpass.getuser()}"]
        subprocess.run([installer, *common, "--skip-test-db"], check=True, capture_output=True)
        options = [f"--socket={folder / 'socket'}", "--skip-networking", "--skip-grant-tables"]
        options += [
            f"--innodb-buffer-pool-size={psutil.virtual_memory().total // 2**21}M",
            "--innodb-log-file-size=512M",
        ]
        options += [f"--secure-file-priv={folder}", f"--log-error={folder / 'log.err'}"]
        (folder / "log.err").touch()
        with subprocess.Popen(tied_to_parent([server, *common, *options]), stderr=subprocess.DEVNULL) as process:
            try:
                deadline = time.monotonic() + 60
                while "ready for connections" not in (folder / "log.err").read_text():
                    if process.poll() is not None or time.monotonic() > deadline:
                        raise click.ClickException(f"MariaDB did not start: {(folder / 'log.err').read_text()[-500:]}")
                    time.sleep(0.1)
                relational = Relational(folder)
                for statement in _SCHEMA.split(";"):
                    relational.run(statement)
                yield relational
            finally:
                process.kill()  # its data is about to be deleted
