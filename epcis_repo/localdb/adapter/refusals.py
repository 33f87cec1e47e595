"""What the adapter refuses, because a shard would answer it wrongly or abort."""

from collections.abc import Iterator, Mapping
from typing import Any

from epcis_repo.localdb.adapter.wire import Command

COMMAND_NOT_SUPPORTED = 115
HOST_UNREACHABLE = 6

# A list of what is known to work, and not of what is known to fail: a change stream, for one, aborts the shard.
_KNOWN_TO_WORK = """
    addFields bucket bucketAuto collStats count densify facet fill geoNear graphLookup group indexStats limit lookup
    match project redact replaceRoot replaceWith sample set setWindowFields skip sort sortByCount unionWith unset unwind
"""
_STAGES = frozenset("$" + name for name in _KNOWN_TO_WORK.split())


class RefusedError(Exception):
    def __init__(self, message: str, code: int = COMMAND_NOT_SUPPORTED) -> None:
        super().__init__(message)
        self.reply: Command = {"ok": 0.0, "errmsg": message, "code": code}


def unsupported(what: str, advice: str = "Put a mongos on PATH, and start the cluster again.") -> RefusedError:
    return RefusedError(f"The test cluster's adapter does not support {what}. {advice}")


def check(command: Command) -> None:
    if "startTransaction" in command or "autocommit" in command:
        raise unsupported("transactions")
    if command.get("tailable") or command.get("awaitData"):
        raise unsupported("tailable cursors")
    if command.get("$db") == "local":
        raise unsupported("the database local", "Each shard has its own: connect to the shard.")
    for stage in _stages(command.get("pipeline")):
        if stage not in _STAGES:
            raise unsupported("change streams" if stage == "$changeStream" else f"the stage {stage}")
    if "aggregate" in command and not isinstance(command["aggregate"], str):
        raise unsupported("a pipeline with no collection")


def _stages(pipeline: Any) -> Iterator[str]:
    for stage in pipeline if isinstance(pipeline, list) else ():
        for name, options in stage.items() if isinstance(stage, Mapping) else ():
            yield name
            if isinstance(options, Mapping) and name in ("$facet", "$lookup", "$unionWith"):
                for inner in options.values() if name == "$facet" else [options.get("pipeline")]:
                    yield from _stages(inner)
