"""A service's `match`, for nftables and in words."""

from ..description.gateway import Service


def for_nftables(service: Service) -> str:
    assert service.match
    match, protocols = service.match, service.match.protocols(service.protocol)
    header = protocols[0] if len(protocols) == 1 else "th"
    ports_say_it = len(protocols) == 1 and bool(match.sport or match.dport)
    fields = {
        "ip saddr": match.src,
        "ip daddr": match.dst,
        "ip dscp": tuple(map(str, match.dscp)),
        "meta l4proto": () if ports_say_it else protocols,
        f"{header} sport": ports(match.sport, "-"),
        f"{header} dport": ports(match.dport, "-"),
    }
    return " ".join(
        f"{field} {values[0] if len(values) == 1 else '{ ' + ', '.join(values) + ' }'}"
        for field, values in fields.items()
        if values
    )


def in_words(service: Service) -> str:
    """Such as: UDP (not TCP) to 203.0.113.0/24, to port 554 or 5000-5010."""
    assert service.match
    match = service.match
    kind = {
        (): "any protocol",
        ("tcp",): "TCP (not UDP)",
        ("udp",): "UDP (not TCP)",
        ("tcp", "udp"): "TCP and UDP",
    }[match.protocols(service.protocol)]
    fields = {
        "from": match.src,
        "from port": ports(match.sport, "-"),
        "to": match.dst,
        "to port": ports(match.dport, "-"),
        "with DSCP": tuple(map(str, match.dscp)),
    }
    parts = [f"{words} {' or '.join(values)}" for words, values in fields.items() if values]
    return f"{kind} {', '.join(parts) or 'to anywhere'}"


def ports(spans: tuple[tuple[int, int], ...], dash: str) -> tuple[str, ...]:
    return tuple(f"{low}{dash}{high}" if low < high else str(low) for low, high in spans)
