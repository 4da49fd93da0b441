import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.boundary.packets import OTHER, PING, PROBE, SYN
from sia_testbed.measurement.taps import headers
from sia_testbed.planning.rules.addresses import echo_address, service_address
from tests.measurement.frames import HOST, ICMP, ROUTER, SERVER, batch, echo, ip, tcp, udp

SHORTS = st.integers(0, 0xFFFF)


def read(*frames, stale=0):
    frames = batch([(0, frame) for frame in frames], stale=stale)
    headers.remove_ip_options(frames)
    return frames, headers.fields(frames)


def hashes(frame, label=0, stale=0):
    identity, content = headers.hashes(*read(frame, stale=stale), np.array([label]))
    return identity.item(), content.item()


@given(payload=st.binary(max_size=80), number=SHORTS, port=SHORTS, checksum=SHORTS, mss=SHORTS)
def test_both_hashes_survive_nat(payload, number, port, checksum, mss):
    nat = {"source": ROUTER, "ttl": 63, "checksum": checksum, "number": number}
    ports = port, 5001
    for before, after in (
        (udp(payload, number=number), udp(payload, ports, **nat)),
        (tcp(payload, number=number), tcp(payload, ports, **nat)),
        (tcp(flags=SYN, mss=1460, number=number), tcp(b"", ports, flags=SYN, mss=mss or 1, **nat)),
        (echo(payload, number=number), echo(payload, identifier=port, **nat)),
    ):
        assert hashes(before) == hashes(after, stale=0xFF)


def test_an_icmp_error_survives_the_translation_of_the_packet_that_it_quotes():
    unreachable = bytes([3, 3]) + bytes(6)
    before, after = (ip(ICMP, unreachable + udp(source=each)[14:]) for each in (HOST, ROUTER))
    assert hashes(before) == hashes(after)


@pytest.mark.parametrize("changed", [tcp(b"data", window=10), tcp(b"date"), tcp(b"data\0")])
def test_a_changed_segment_keeps_its_identity_but_not_its_content(changed):
    (identity, content), (identity_now, content_now) = hashes(tcp(b"data")), hashes(changed)
    assert identity == identity_now and content != content_now


@given(at=st.integers(0, 51), byte=st.integers(1, 255))
def test_any_hashed_byte_of_a_datagram_changes_the_stored_half_of_its_content_hash(at, byte):
    changed = bytes(at) + bytes([byte]) + bytes(99 - at)
    assert hashes(udp(bytes(100)))[1] % 2**32 != hashes(udp(changed))[1] % 2**32


def test_the_identity_tells_packets_apart():
    frames = udp(), udp(number=2), udp(b"else"), tcp(), tcp(sequence=8), echo(), echo(sequence=2)
    identities = {hashes(frame, label)[0] for frame in frames for label in (0, 1, 2**26)}
    assert len(identities) == 3 * len(frames)


def test_datagrams_without_an_identifier_are_told_apart_by_their_content():
    first, second = (udp(b"one connection" + end, number=0) for end in (b"1", b"2"))
    assert hashes(first)[0] != hashes(second)[0]


@given(words=st.integers(1, 10), payload=st.binary(max_size=80))
def test_ip_options_hide_nothing_and_routers_may_write_in_them(words, payload):
    before, after = (udp(payload, options=byte * 4 * words) for byte in (b"\0", b"\7"))
    _, head = read(after)
    assert headers.payload(head) == len(payload)
    assert headers.ports(head, np.array([0])) == (4000, 5001)
    assert hashes(before) == hashes(after)


def test_a_frame_is_of_the_service_whose_address_it_has():
    expected = {
        udp(): (0, 0),
        udp(source=service_address(1), target=HOST): (1, 1),
        udp(target=service_address(2)): (OTHER, 0),
        echo(target=echo_address(0)): (PING, 0),
        echo(b"", target=echo_address(0)): (PROBE, 0),
        bytes(12) + b"\x88\xb5" + bytes(46): (PROBE, 0),
        bytes(12) + b"\x08\x06" + udp(target=SERVER)[14:]: (OTHER, 0),
    }
    found = headers.whose(read(*expected)[1], services=2)
    assert list(zip(*found, strict=True)) == list(expected.values())


def test_payload_is_what_follows_the_transport_header():
    _, head = read(udp(bytes(65_507)), tcp(b"abc", mss=1), echo(b"ab"), ip(ICMP, b"\3" * 36))
    assert headers.payload(head).tolist() == [65_507, 3, 2, 0]
