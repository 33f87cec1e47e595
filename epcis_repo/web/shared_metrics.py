"""The metrics of several serving processes, as those of one server. Any of them may be the one that is asked."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"  # where it is set, the library keeps each process's figures in files
PROCESS_UP = "epcis_process_up"
_SHARED_GAUGES = ("epcis_requests_in_hand", "epcis_job_failing", PROCESS_UP)


def is_shared() -> bool:
    return FOLDER_VARIABLE in os.environ


def remake_folder() -> None:
    """A cleaner of temporary files may have taken it. The figures that were in it are then left out."""
    if is_shared():
        Path(os.environ[FOLDER_VARIABLE]).mkdir(mode=0o700, exist_ok=True)


class AllProcesses(Collector):
    """Counts are added up. What is measured on request, such as a lag, comes from the process that was asked."""

    def __init__(self, own: CollectorRegistry) -> None:
        self._own = own

    def collect(self) -> Iterator[Metric]:
        remake_folder()
        of_all = MultiProcessCollector(None).collect()  # type: ignore[no-untyped-call]
        shared = {each.name: each for each in of_all if each.type != "gauge" or each.name in _SHARED_GAUGES}
        if PROCESS_UP in shared:
            shared |= _of_processes([sample.labels["pid"] for sample in shared[PROCESS_UP].samples])
        yield from (shared.get(each.name, each) for each in self._own.collect())


def _of_processes(pids: list[str]) -> dict[str, Metric]:
    """Their memory, processor time and open files in all, and the earliest start."""
    totals: dict[str, Metric] = {}
    for pid in pids:
        for family in ProcessCollector(pid=partial(str, pid), registry=None).collect():
            if (total := totals.setdefault(family.name, family)) is not family:
                values = total.samples[0].value, family.samples[0].value
                value = min(values) if family.name == "process_start_time_seconds" else sum(values)
                total.samples[0] = total.samples[0]._replace(value=value)
    return totals
