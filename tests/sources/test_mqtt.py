"""Topics, in and out, on a real Mosquitto."""

import json
import signal
import subprocess

import pytest

from epcis_repo.model.errors import InvalidUriError
from epcis_repo.services.mqtt.topics import topic_at
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from simulations.broker import MOSQUITTO, Broker
from simulations.harness import Running, free_port, server
from tests.operation.commands import Operator
from tests.sources.devices import DOCK, Device, impinj, passes
from tests.support.api import Api, serials
from tests.support.documents import sightings
from tests.support.waiting import eventually

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    with Broker(tmp_path) as running:
        yield running


def publish(broker, topic, *bodies):
    with broker.client() as device:
        device.publish(topic, *(each if isinstance(each, str) else json.dumps(each) for each in bodies))


def stored_serials(api):
    return sorted(serial for each in passes(api) for serial in each)


def subscribe(api, dest):
    reply = api.call("POST", "/queries/SimpleEventQuery/subscriptions", json={"dest": dest, "stream": True})
    assert reply.status_code == 201, reply.text
    return lambda: api.call("GET", reply.headers["Location"].removeprefix(api.url)).json()


def delivered(listener):
    documents = [json.loads(each.payload)["epcisBody"]["queryResults"] for each in listener.messages]
    return sorted({serial for each in documents for serial in serials(each["resultsBody"]["eventList"])})


def test_an_address_gives_its_broker_and_its_topic():
    topic = topic_at("mqtts://me:p%40ss@broker.example/site 1/+/#", may_be_a_filter=True)
    assert (topic.broker.password, topic.broker.port, topic.name) == ("p@ss", 8883, "site 1/+/#")
    assert "me" not in str(topic) and "ss@" not in str(topic)


@pytest.mark.parametrize(
    "address",
    [
        "mqtt://me:secret@host",
        "mqtt://me:sec/ret@host/a",
        "mqtt://host/a/#/b",
        "mqtt://host/a+",
        "mqtt://me:1/secret@host/a",
        "http://host/a",
        "mqtt://host/%00",
    ],
)
def test_a_faulty_address_is_refused_and_not_quoted(address):
    with pytest.raises(InvalidUriError) as raised:
        topic_at(address, may_be_a_filter=True)
    assert "sec" not in str(raised.value)


@pytest.mark.parametrize(
    ("host", "allows_private"), [("169.254.169.254", True), ("[::ffff:10.0.0.1]", False), ("127.0.0.1", False)]
)
async def test_a_brokers_address_passes_the_guard_of_webhooks(host, allows_private):
    policy, address = DestinationPolicy(allows_private), f"mqtt://{host}/a"
    with pytest.raises(InvalidUriError, match=r"link-local|private"):
        await policy.check(address)
    with pytest.raises(PermissionError):
        await policy.allowed_addresses(topic_at(address).broker)


def test_messages_of_one_read_each_share_an_event_and_a_bad_one_blocks_nothing(api, broker):
    dock = Device(api, mqtt=broker.address_of("readers/#"))
    assert dock.defined["warnings"] == []
    publish(broker, "readers/1", impinj(1), "{not json", *(impinj(1 + n % 3, n / 100) for n in range(60)))
    assert eventually(lambda: passes(api)) == [[1, 2, 3]]
    assert (dock.state["refusals"], dock.state["lastRefusal"]["status"]) == (1, 400)


def test_a_burst_of_messages_with_no_time_keeps_its_order(api, broker):
    readings, values = [{"type": "Count", "path": "n"}], [4, 4, 9, 9, 4] * 4
    Device(api, format="json", useArrivalTime=True, readings=readings, mqtt=broker.address_of("counts"))
    publish(broker, "counts", *({"n": each} for each in values))
    eventually(lambda: len(api.events()) == len(values))
    assert [each["sensorElementList"][0]["sensorReport"][0]["value"] for each in api.events()] == values


def test_restarts_of_the_broker_and_the_server_lose_nothing(mongod_uri, broker):
    with server(mongod_uri, "topics") as running:
        dock = Device(Api(running), mqtt=broker.address_of("reads"), hold=False)
        publish(broker, "reads", *map(impinj, range(300)))
        running.stop(signal.SIGKILL)
    publish(broker, "reads", *map(impinj, range(300, 310)))
    broker.stop()
    with server(mongod_uri, "topics") as running:
        dock.api = api = Api(running)
        assert "could not be reached" in eventually(lambda: dock.state["brokerError"])
        broker.start()
        publish(broker, "reads", impinj(310))
        eventually(lambda: 310 in stored_serials(api))
        assert (stored_serials(api), dock.state["brokerError"]) == (list(range(311)), None)


def test_a_message_that_cannot_be_stored_is_not_acknowledged(mongod_uri, broker):
    with server(mongod_uri, "fullTopics", "--min-free-mib", 10**12) as running:
        Device(Api(running), mqtt=broker.address_of("reads"), hold=False)
        eventually(lambda: "nearly full" in running.output)
        publish(broker, "reads", impinj(1))
        eventually(lambda: "Nothing is stored until there is room" in running.output)
    with server(mongod_uri, "fullTopics") as running:
        assert eventually(lambda: passes(Api(running))) == [[1]]


def test_a_restored_copy_takes_no_message_from_its_original(mongod_uri, broker, tmp_path):
    with server(mongod_uri, "topicsOriginal") as running:
        Device(Api(running), mqtt=broker.address_of("reads"), hold=False)
    Operator(mongod_uri, "topicsOriginal").json("export", tmp_path / "export")
    Operator(mongod_uri, "topicsCopy").json("restore", tmp_path / "export")
    with server(mongod_uri, "topicsCopy") as copy:
        eventually(lambda: publish(broker, "reads", impinj(1)) or passes(Api(copy)), pause=0.2)
    with server(mongod_uri, "topicsOriginal") as running:
        assert eventually(lambda: passes(Api(running))) == [[1]]


def test_a_subscription_delivers_to_a_topic_through_a_restart_of_the_broker(api, broker):
    with broker.client("epcis/out") as listener:
        state = subscribe(api, broker.address_of("epcis/out"))
        api.capture(sightings([1]))
        eventually(lambda: delivered(listener))
        broker.stop()
        api.capture(sightings([2]))
        assert "broker" in eventually(lambda: state().get("lastError"))
        broker.start()
        eventually(lambda: delivered(listener) == [1, 2])
        assert {each.qos for each in listener.messages} == {1}


@needs_mosquitto
def test_a_delivery_is_cut_to_the_brokers_largest_packet(api, tmp_path):
    with Broker(tmp_path, ["max_packet_size 3000"]) as broker, broker.client("out") as listener:
        subscribe(api, broker.address_of("out"))
        api.capture(sightings(range(40)))
        eventually(lambda: delivered(listener) == list(range(40)))


@needs_mosquitto
def test_tls_and_a_password_are_checked_in_both_directions(mongod_uri, tmp_path):
    key, certificate, passwords, rights = (tmp_path / name for name in ("key", "certificate", "passwords", "rights"))
    making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run([*making.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "me", "s@fe/word"], check=True)
    rights.write_text("user me\ntopic read in\ntopic write out\n")
    port = free_port()
    secure = [f"listener {port} 127.0.0.1", f"certfile {certificate}", f"keyfile {key}"]
    secure += [f"password_file {passwords}", f"acl_file {rights}"]
    flags = ["serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "secureTopics"]
    with (
        Broker(tmp_path, secure) as broker,
        broker.client("out") as listener,
        Running(*flags, environment={"SSL_CERT_FILE": str(certificate)}) as running,
    ):
        api, good = Api(running), f"mqtts://me:s%40fe%2Fword@localhost:{port}"
        faulty = {
            "Not authorized": f"mqtts://me:wrong@localhost:{port}/in",
            "certificate is not valid for": f"{good.replace('localhost', '127.0.0.1')}/in",
            "that needs mqtts://": f"{good.replace('mqtts', 'mqtt')}/in",
        }
        for cause, address in faulty.items():
            assert cause in Device(api, name="faulty", mqtt=address).defined["warnings"][0]
        Device(api, DOCK, mqtt=f"{good}/in", hold=False)
        allowed, forbidden = subscribe(api, f"{good}/out"), subscribe(api, f"{good}/elsewhere")
        publish(broker, "in", *map(impinj, range(50)), [impinj(50)] * 2000)
        eventually(lambda: len(stored_serials(api)) == 51 and 0 in delivered(listener))
        assert "refused the message: Not authorized" in eventually(lambda: forbidden().get("lastError"))
        shown = json.dumps(allowed()) + api.call("GET", "/status").text + running.output
    assert "word" not in shown and "wrong" not in shown
