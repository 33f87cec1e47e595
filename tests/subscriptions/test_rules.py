"""Schedules, and the guard's decisions. The guard is asked, and nothing is connected to."""

import socket
from datetime import datetime

import pytest

from epcis_repo.model.errors import InvalidUriError, SubscriptionControlsError
from epcis_repo.model.query.schedules import Schedule
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.settings import Settings

NEVER = "169.254.169.254 fe80::1%eth0 ::ffff:169.254.0.1 64:ff9b::a9fe:1 2002:a9fe:1::"
NEVER += " 0.0.0.0 :: 224.0.0.1 fd00:ec2::254 2130706433 0x7f.1 192.0.0.192 64:ff9b:1::1"
PRIVATE = "127.0.0.1 127.8.8.8 ::1 10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 fd12::1 ::ffff:10.0.0.1"
PUBLIC = "93.184.216.34 2606:2800:220:1::1"


@pytest.mark.parametrize(("addresses", "allowed"), [(NEVER, []), (PRIVATE, [True]), (PUBLIC, [False, True])])
def test_the_guards_decisions(addresses, allowed):
    for address in addresses.split():
        passing = [flag for flag in (False, True) if not DestinationPolicy(flag).reason_blocked(address)]
        assert passing == allowed, address


def test_no_socket_is_made_for_a_refused_address():
    with pytest.raises(PermissionError, match="loopback or private"):
        DestinationPolicy(False).open_socket((socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", 80)))


@pytest.mark.parametrize(
    "dest", ["", "ftp://127.0.0.1/", "http://", "http://127.0.0.1:99999", "http://localhost/", "http://0x7f.1/"]
)
async def test_a_destination_that_can_never_work_is_refused_at_once(dest):
    with pytest.raises(InvalidUriError):
        await DestinationPolicy(False).check(dest)


def test_only_a_server_that_no_one_else_can_reach_counts_as_on_loopback():
    settings = [Settings(), Settings(host="::1"), Settings(host="0.0.0.0"), Settings(public_url="https://a.example")]
    assert [each.is_on_loopback for each in settings] == [True, True, False, False]


@pytest.mark.parametrize(
    ("fields", "following"),
    [
        ({}, "2024-01-31T10:05:31"),
        ({"minute": "5"}, "2024-01-31T10:05:31"),
        ({"second": "0,15,[20-30]"}, "2024-01-31T10:06:00"),
        ({"second": "0", "minute": "0", "hour": "9", "dayOfWeek": "7"}, "2024-02-04T09:00:00"),
        ({"dayOfMonth": "29", "month": "2", "dayOfWeek": "1"}, "2044-02-29T00:00:00"),
    ],
)
def test_a_schedules_next_run(fields, following):
    assert Schedule(fields).next_after(datetime.fromisoformat("2024-01-31T10:05:30.5Z")).isoformat()[:19] == following


@pytest.mark.parametrize(
    "fields",
    [
        {"second": "60"},
        {"hour": "?"},
        {"minute": "[5-1]"},
        {"month": "0"},
        {"second": "1,"},
        {"day": "1"},
        {"dayOfMonth": "30", "month": "2"},
    ],
)
def test_a_bad_schedule(fields):
    with pytest.raises(SubscriptionControlsError):
        Schedule(fields)
