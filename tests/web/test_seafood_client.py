"""What the seafood industry's client library sends."""

from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api, event_list, serials
from tests.support.documents import at, json_document, observation

HEADERS = {
    "GS1-CBV-XML-Format": "ALWAYS_URN",
    "GS1-EPC-Format": "never_translates",
    "Accept": "Application/JSON",
    "GS1-Capture-Error-Behaviour": "ROLLBACK",
}


def test_its_headers_its_key_and_its_filters(mongod_uri):
    key = Operator(mongod_uri, "seafood").json("keys", "create", "client", "--right=capture", "--right=query")["key"]
    with server(mongod_uri, "seafood") as running:
        api, headers = Api(running), HEADERS | {"X-API-Key": key}
        api.capture(json_document(*map(observation, (1, 2, 3))), headers=headers)
        recorded = event_list(api.get(headers))[0]["recordTime"]

        def found(**parameters):
            return serials(event_list(api.get(headers, **parameters)))

        assert found(eventTypes="ObjectEvent|AggregationEvent", LE_eventTime=at(2), LE_recordTime=recorded) == [1, 2]
        assert found(GT_eventTime=at(2)) == [3] and found(GT_recordTime=recorded) == []
        assert found(LE_eventTime="9999-12-31T23:59:59.999999999Z") == [1, 2, 3]
        assert api.get(HEADERS | {"X-API-Key": key[:-1]}).status_code == 401
