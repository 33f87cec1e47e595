import socket
from hashlib import sha256
from random import Random

import pytest
from pymongo import MongoClient

from simulations.harness import server
from tests.support.api import Api, event_list, serials
from tests.support.documents import epc, observation
from tests.support.waiting import eventually
from tests.tracing.stories import tell

PHOTO = Random(1).randbytes(2_500_000)


def upload(api, data, kind="image/jpeg", *interests):
    return api.call("POST", "/media", data=data, headers={"Content-Type": kind}, params={"interest": interests})


def found(api, **parameters):
    return [each["sha256"] for each in api.call("GET", "/media", params=parameters).json()["media"]]


def test_a_file_is_stored_once_and_found_by_its_values_and_its_events(stored):
    first, again = upload(stored, PHOTO, "image/jpeg", "plate:12A"), upload(stored, PHOTO, "image/jpeg", "colour:red")
    digest = sha256(PHOTO).hexdigest()
    assert (first.status_code, again.status_code, stored.database.media.files.count_documents({})) == (201, 200, 1)
    tell(
        stored,
        observation(1, **{"v:photo": first.json()["uri"]}),
        observation(2, **{"v:a": {"v:b": first.json()["url"]}}),
        observation(3),
    )
    assert found(stored, interest=["plate:12A", "colour:red"]) == found(stored, MATCH_epc=epc(2)) == [digest]
    assert (
        found(stored, interest="plate:red") == found(stored, MATCH_epc=epc(3)) == found(stored, contentType="a/b") == []
    )
    assert serials(event_list(stored.call("GET", f"/media/{digest}/events"))) == [1, 2]
    for asked, part in (("", PHOTO), ("bytes=1048570-1048590", PHOTO[1048570:1048591]), ("bytes=-5", PHOTO[-5:])):
        reply = stored.call("GET", f"/media/{digest}", headers={"Range": asked} if asked else {})
        assert (reply.status_code, reply.content, reply.headers["Content-Type"]) == (
            206 if asked else 200,
            part,
            "image/jpeg",
        )
    assert stored.call("GET", f"/media/{digest}", headers={"Range": "bytes=9999999-"}).status_code == 416


@pytest.mark.parametrize("kind", ["text/html", "image/svg+xml", "application/javascript"])
def test_a_download_cannot_run_as_a_page_of_ours(api, kind):
    headers = api.call("GET", "/media/" + upload(api, f"<script>{kind}</script>", kind).json()["sha256"]).headers
    assert (headers["Content-Type"], headers["X-Content-Type-Options"]) == ("application/octet-stream", "nosniff")
    assert "sandbox" in headers["Content-Security-Policy"] and headers["Content-Disposition"].startswith("attachment")


@pytest.mark.slow
def test_an_oversized_or_interrupted_upload_leaves_nothing_on_the_media_database(cluster_uri, mongod_uri):
    with (
        server(mongod_uri, "filmed", "--media-uri", cluster_uri, "--max-media-mib", 60) as running,
        MongoClient(cluster_uri) as client,
    ):
        api, media = Api(running), client.filmed.media
        assert upload(api, iter([PHOTO] * 26)).status_code == 413
        with socket.create_connection(running.url.removeprefix("http://").split(":")) as connection:
            connection.sendall(
                b"POST /media HTTP/1.1\r\nHost: localhost\r\nContent-Length: 60000000\r\n\r\n" + PHOTO * 22
            )
            eventually(media.chunks.find_one)
        eventually(lambda: not media.uploads.find_one())
        assert [each.count_documents({}) for each in (media, media.files, media.chunks)] == [0, 0, 0]
        assert upload(api, PHOTO).ok and media.chunks.count_documents({}) == 3
