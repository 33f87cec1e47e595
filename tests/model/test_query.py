import pytest

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.query.event_query import Binding, parse_query


def parse(binding=Binding.REST, **parameters):
    return parse_query(parameters.items(), binding)


@pytest.mark.parametrize(
    ("given", "meant"),
    [("EQ_readpoint", "EQ_readPoint"), ("epc", "MATCH_epc"), ("GE_evenTime", "GE_eventTime"), ("orderby", "orderBy")],
)
def test_an_unknown_name_suggests_the_nearest(given, meant):
    with pytest.raises(QueryParameterError, match=f"Did you mean {meant}\\?"):
        parse(**{given: "x"})


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"GE_eventTime": "yesterday"}, "GE_eventTime: 'yesterday' is not a time"),
        ({"GE_eventTime": "2024-01-01T00:00:00"}, "no time zone"),
        ({"EQ_action": "ADD|MOVE"}, "'MOVE' is not one of ADD, OBSERVE, DELETE"),
        ({"orderDirection": "up"}, "not one of ASC, DESC"),
        ({"maxEventCount": "-1"}, "not a whole number"),
        ({"GT_quantity": "nan"}, "not a number"),
        ({"eventCountLimit": "5"}, "needs orderBy"),
        ({"eventCountLimit": "5", "orderBy": "eventTime", "maxEventCount": "5"}, "cannot be used together"),
        ({"MATCH_epc": "urn:epc:idpat:sgtin:*.011111.1"}, "may be followed only by another"),
        ({"MATCH_epc": "urn:epc:idpat:sgtin:9520001"}, "needs 3 parts"),
        ({"MATCH_epc": f"urn:epc:idpat:sgtin:{'1' * 40_000}.*.*"}, "longer than"),
        ({"EQ_readPoint": "a\0b"}, "no event can hold"),
        ({"EXISTS_errorDeclaration": "perhaps"}, "not true or false"),
    ],
)
def test_a_malformed_value_is_named(parameters, cause):
    with pytest.raises(QueryParameterError, match=cause):
        parse(**parameters)


def test_a_repeated_name_is_refused():
    with pytest.raises(QueryParameterError, match="given twice"):
        parse_query([("EQ_action", "ADD"), ("EQ_action", "DELETE")], Binding.REST)


def test_an_empty_value_counts_as_omitted():
    assert parse(EQ_readPoint="", GE_eventTime=" ", EXISTS_errorDeclaration="false") == parse()


def test_a_plus_that_became_a_space_is_put_back():
    assert parse(GE_eventTime="2024-01-01T00:00:00 02:00") == parse(GE_eventTime="2024-01-01T00:00:00+02:00")


def test_only_rest_splits_at_a_bar():
    assert parse(EQ_readPoint="a|b").conditions[0].value == ("a", "b")
    assert parse(Binding.SOAP, EQ_readPoint="a|b").conditions[0].value == ("a|b",)
