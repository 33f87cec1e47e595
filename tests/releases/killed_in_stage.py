"""`epcis-repo`, which kills itself after some writes in one stage of a migration: STAGE WRITES ARGUMENTS..."""

import os
import signal
import sys

from pymongo import monitoring

from epcis_repo.cli.main import main
from epcis_repo.store.migrations import migration


class Killer(monitoring.CommandListener):
    def __init__(self, status, stage, writes):
        self.status, self.stage, self.writes_left = status, stage, writes

    def succeeded(self, event):
        if self.status.stage == self.stage and event.command_name in ("insert", "update", "delete", "findAndModify"):
            self.writes_left -= 1
            if self.writes_left == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    def started(self, event):
        pass

    failed = started


if __name__ == "__main__":
    shared = migration.MigrationStatus()
    migration.MigrationStatus = lambda: shared
    monitoring.register(Killer(shared, sys.argv[1], int(sys.argv[2])))
    main(sys.argv[3:])
