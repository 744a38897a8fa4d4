"""Which addresses are accepted."""

import pytest

from plant_link import LinkError
from plant_link.address import usable_address


def test_only_addresses_on_this_computer_pass():
    assert usable_address("localhost:5555", encrypted=False) == "tcp://127.0.0.1:5555"
    assert usable_address("tcp://[::1]:5555", encrypted=False) == "tcp://[::1]:5555"
    for address in ("tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://pump.invalid:5555"):
        with pytest.raises(LinkError, match="not on loopback"):
            usable_address(address, encrypted=False)
    for address in ("5555", "http://127.0.0.1:80", "tcp://127.0.0.1:99999"):
        with pytest.raises(LinkError, match="not an address"):
            usable_address(address, encrypted=False)


def test_off_loopback_an_address_needs_keys():
    assert usable_address("tcp://*:5555", encrypted=True) == "tcp://*:5555"
    with pytest.raises(LinkError, match="heatshift keys"):
        usable_address("tcp://*:5555", encrypted=False)
