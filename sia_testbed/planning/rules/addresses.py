"""The addresses that the network and the controller agree on."""

import ipaddress

from ...description import limits
from ...description.draft import RESERVED_ADDRESSES

GATEWAY_DPID, FAR_DPID = 0x51A1, 0x51A2
SERVICE_ADDRESSES, ECHO_ADDRESSES = RESERVED_ADDRESSES.subnets()
UPLINK_ADDRESSES = ipaddress.IPv4Network("10.201.255.0/24")
_FIRST_SUBFLOW_ADDRESS = ipaddress.IPv4Address("10.201.64.0")  # past our hosts, with room for all


def service_address(index: int) -> str:
    """The address of a service's far end, which is how its packets are recognised."""
    return str(SERVICE_ADDRESSES[index + 1])


def echo_address(index: int) -> str:
    """An address that is reached over one uplink only."""
    return str(ECHO_ADDRESSES[index + 1])


def host_address(index: int) -> str:
    """For our own hosts, clear of the addresses that users give theirs."""
    return f"{ECHO_ADDRESSES[256 + index + 1]}/8"


def subflow_address(service: int, link: int) -> str:
    """From which a multipath service's host opens its subflows over one uplink."""
    return str(_FIRST_SUBFLOW_ADDRESS + service * limits.UPLINKS + link)


def host_namespace(service: int, direction: str) -> str:
    """The name by which the controller finds the host that sends a service's packets that way."""
    return f"sia-service{service + 1}-{direction}"


def queue_device(index: int, direction: str) -> str:
    """On which an end of the OpenFlow gateway keeps its own queues for an uplink."""
    return f"sia-{direction}{index + 1}-q"


def uplink_device(index: int) -> str:
    """On the Linux gateway."""
    return f"wan{index + 1}"


def uplink_addresses(index: int) -> tuple[str, str]:
    """The Linux gateway's own on an uplink's /30, and its next hop."""
    return str(UPLINK_ADDRESSES[4 * index + 2]), str(UPLINK_ADDRESSES[4 * index + 1])
