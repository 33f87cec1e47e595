"""Lanes, by which a server chooses the shard for a commit's journal and for the records of its captures.

Both collections are sharded by lane. Hashing would spread them as well, but then any capture could need a dead shard.
"""

from bson import ObjectId

from epcis_repo.store.connection import Document

LANES = 12  # it divides evenly between 2, 3, 4 or 6 shards


def new_journal_name(lane: int) -> ObjectId:
    return ObjectId(bytes([lane]) + ObjectId().binary[1:])


def first_journal_id(lane: int) -> bytes:
    """MongoDB orders binary values by their length first, so it is as long as the ID of any part of a journal."""
    return bytes([lane]) + bytes(15)


def in_lane(capture_id: ObjectId, lane: int) -> ObjectId:
    """The lane goes last, in place of a random byte, so that IDs still sort in the order in which they were made."""
    return ObjectId(capture_id.binary[:8] + capture_id.binary[9:] + bytes([lane]))


def lane_of(capture_id: ObjectId) -> int:
    """Where to look for its record first."""
    return capture_id.binary[-1]


def recorded(times: Document) -> Document:
    """A filter for the captures with these record times, in a form that their index serves."""
    return {"lane": {"$in": [None, *range(LANES)]}, "recordTime": times}
