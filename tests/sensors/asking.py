from tests.support.documents import at, observation, place
from tests.support.waiting import eventually

DEVICE = "urn:epc:id:giai:9520001.7"


def sensed(time, *reports, where=1, serial=1, **more):
    """An event with one sensor element. A report that is a number is a temperature in Celsius."""
    listed = [
        {"type": "Temperature", "uom": "CEL", **(each if isinstance(each, dict) else {"value": each})}
        for each in reports
    ]
    listed = [{key: value for key, value in report.items() if value is not None} for report in listed]
    element = {"sensorMetadata": {"deviceID": DEVICE}, "sensorReport": listed}
    return observation(serial, eventTime=at(time), readPoint={"id": place(where)}, sensorElementList=[element], **more)


def caught_up(api):
    watermark = api.get(perPage=1).headers["EPCIS-Watermark"]
    eventually(lambda: api.call("GET", "/sensors/rollups?type=a&deviceID=a").json().get("through", "") >= watermark)


def ask(api, what, **parameters):
    caught_up(api)
    subject = {} if parameters.keys() & {"epc", "deviceID"} else {"readPoint": place(1)}
    reply = api.call("GET", f"/sensors/{what}", params={"type": "Temperature", **subject, **parameters})
    assert reply.status_code == 200, reply.text
    return reply.json()["points" if what == "rollups" else what]


def response_of(api, what, **parameters):
    """It does not wait for the roll-ups."""
    has_subject = what == "breaches" or parameters.keys() & {"epc", "deviceID"}
    subject = {} if has_subject else {"readPoint": place(1)}
    return api.call("GET", f"/sensors/{what}", params={"type": "Temperature", **subject, **parameters})


def reply_of(api, what, **parameters):
    response = response_of(api, what, **parameters)
    assert response.status_code == 200, response.text
    return response.json()
