"""How one limit is shared between keys and tenants."""

import asyncio

from epcis_repo.web.slots import Shortage, SlotOwner, Slots


def greedily(slots, holder):
    """How many it gets, and what stops it."""
    count = 0
    while not (shortage := slots.shortage_for(holder)):
        slots.take(holder)
        count += 1
    return count, shortage


def test_a_lone_tenant_may_have_all_and_a_key_half():
    slots = Slots(32, lambda: False)
    found = [greedily(slots, SlotOwner("a", key)) for key in "123"]
    assert found == [(16, Shortage.KEY), (16, Shortage.KEY), (0, Shortage.SERVER)]
    assert greedily(Slots(32, lambda: False), SlotOwner(None, None)) == (32, Shortage.SERVER)


def test_among_several_no_tenant_is_shut_out():
    slots = Slots(32, lambda: True)
    assert greedily(slots, SlotOwner("a", "1")) == (16, Shortage.KEY)
    assert greedily(slots, SlotOwner("a", "2")) == (0, Shortage.TENANT)
    assert [greedily(slots, SlotOwner(tenant, tenant))[0] for tenant in "bcdefgh"] == [8, 4, 2, 1, 1, 1, 1]


async def test_a_free_slot_goes_to_the_first_who_may_have_it_and_none_is_lost_to_one_who_has_left():
    slots, first, second = Slots(2, lambda: False), SlotOwner("a", "1"), SlotOwner("a", "2")
    slots.take(first)
    slots.take(second)
    waiting = [asyncio.create_task(slots.wait_and_take(each)) for each in (first, second, second, second)]
    await asyncio.sleep(0)
    waiting[1].cancel()
    slots.give_back(second)
    waiting[2].cancel()
    await waiting[3]
    assert not waiting[0].done()
    slots.give_back(first)
    await waiting[0]
    assert slots.shortage_for(SlotOwner("a", "3")) is Shortage.SERVER
    slots.give_back(first)
    assert greedily(slots, SlotOwner(None, None)) == (1, Shortage.SERVER)
