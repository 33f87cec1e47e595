"""What a lone mongod was asked to do, by its own profiler."""

from contextlib import contextmanager


@contextmanager
def profiled(database):
    """Yields a list, which is filled at the block's end with the profiler's entry for each operation."""
    entries = []
    database.system.profile.drop()
    database.create_collection("system.profile", capped=True, size=2**24)
    database.command("profile", 2)
    try:
        yield entries
    finally:
        database.command("profile", 0)
    entries += [each for each in database.system.profile.find() if "profile" not in each["command"]]


def on_collection(entries, name):
    return [each for each in entries if each["ns"].partition(".")[2] == name]
