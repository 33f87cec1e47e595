import pytest
import requests
from lxml import etree

from tests.support.api import event_list
from tests.support.documents import at, document, epc, sighting, sightings


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        (None, "application/json"),
        ("*/*", "application/json"),
        ("application/ld+json", "application/ld+json"),
        ("application/xml, */*", "application/xml"),
        ("text/*", "text/xml"),
        ("application/json;q=0.2, application/xml;q=0.9", "application/xml"),
        ("text/html, image/gif, *; q=.2, */*; q=.2", "application/json"),
    ],
)
def test_accept_chooses_the_syntax(api, accept, kind):
    reply = api.get({"Accept": accept})
    assert reply.headers["Content-Type"] == f"{kind}; charset=utf-8"
    assert reply.text[0] == ("<" if "xml" in kind else "{")
    assert reply.headers["GS1-EPC-Format"] == "Never_Translates"


@pytest.mark.parametrize("headers", [{"Accept": "text/turtle"}, {"GS1-EPC-Format": "Sometimes"}])
def test_a_reply_that_cannot_be_given_as_asked_is_refused(api, headers):
    assert api.get(headers).status_code == 406


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("perpage=5", "Did you mean perPage?"),
        ("perPage=0", "1 or more"),
        ("perPage=1&perPage=2", "given twice"),
        ("orderBy=eventTime&orderBy=recordTime", "not a list"),
        ("%FF%00=1", "no event can hold"),
    ],
)
def test_a_bad_parameter_is_a_problem(api, query, cause):
    reply = requests.get(f"{api.url}/events?{query}")
    assert (reply.status_code, reply.json()["type"]) == (400, "epcisException:QueryParameterException")
    assert cause in reply.json()["detail"]


def test_the_next_link_keeps_awkward_values(api):
    api.capture(sightings(range(3)).replace("011111.", "011111.%2F+&amp;."))
    wanted = "|".join(epc(f"%2F+&.{number}") for number in range(3))
    assert api.serials(MATCH_epc=wanted, GE_eventTime=at(0).replace("Z", "+00:00"), perPage=1) == [0, 1, 2]


def test_a_thousand_epcs_fit_in_one_url(api):
    api.capture(sightings([5, 2000]))
    assert api.serials(MATCH_epc="|".join(map(epc, range(1000)))) == [5]


def test_a_wrong_route_method_or_host_is_a_problem(api):
    assert "/openapi.json" in requests.get(f"{api.url}/event").json()["detail"]
    wrong = requests.post(f"{api.url}/queries/a/subscriptions/b")
    assert (wrong.status_code, wrong.headers["Allow"]) == (405, "DELETE,GET,HEAD,OPTIONS")
    assert "Host header" in api.get({"Host": "a:b:c"}).json()["detail"]


def test_a_link_keeps_the_scheme_that_a_proxy_was_reached_by(api):
    api.capture(sightings(range(2)))
    link = api.get({"X-Forwarded-Proto": "https", "Host": "localhost"}, perPage=1).links["next"]["url"]
    assert link.startswith("https://localhost/events?")


def test_a_url_that_is_too_long_is_refused_and_logs_nothing(api):
    assert api.get(MATCH_epc="x" * 70_000).status_code == 414
    assert "Traceback" not in api.running.output


def test_a_number_with_an_underscore_is_no_number(api):
    assert "is not a number" in api.get(GT_quantity="1_0").json()["detail"]


@pytest.mark.parametrize("second", ["vendor.example", "other.example"])
@pytest.mark.slow
def test_a_large_page_that_is_written_in_pieces_keeps_each_prefixs_meaning(api, second):
    for numbers, host in ((range(2501), "vendor.example"), (range(2501, 5003), second)):
        api.capture(document(*(sighting(n, "<v:a>b</v:a>") for n in numbers)).replace("vendor.example", host))
    page = api.get(perPage=5002)
    shared = page.json()["@context"][1:]
    meanings = [(each.get("@context") or shared[0])["v"] for each in event_list(page)]
    assert meanings == ["http://vendor.example/ns"] * 2501 + [f"http://{second}/ns"] * 2501
    assert api.serials(perPage=5002) == list(range(5003))
    assert [each.text for each in etree.fromstring(api.xml("2.0")).iter("epc")] == list(map(epc, range(5003)))
