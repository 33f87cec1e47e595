from random import Random

import pytest

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.query.event_query import Binding, parse_query
from simulations.fuzz.mutations import mutated
from simulations.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.slow
def test_a_parser_takes_or_refuses_seeded_mutations(name):
    random, target, seeds = Random(1), TARGETS[name], TARGETS[name].seeds()
    assert seeds
    for _ in range(1500):
        data = bytearray(random.choice(seeds))
        if random.random() < 0.3:
            data[random.randrange(len(data))] = random.randrange(256)
        target.run(mutated(bytes(data), random) if random.random() < 0.8 else bytes(data))


@pytest.mark.parametrize("start", ["EQ_source_", "EQ_bizTransaction_", "EQ_v:", "EQATTR_readPoint_", "GT_value_", ""])
@pytest.mark.parametrize("character", ["\udcb9", "\0"])
def test_a_parameters_name_is_checked_before_any_part_of_it_is_used(start, character):
    with pytest.raises(QueryParameterError, match="no event can hold"):
        parse_query([(f"{start}a{character}%99", "1")], Binding.REST)
