"""The plan as the configuration of OpenWrt's mwan3."""

import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from ..description.gateway import Service
from ..errors import BadInput, quoted
from .nftables import render
from .standby import Standby, require_site

_LONGEST_NAME = 15  # mwan3 skips a policy or a rule with a longer one
_PORTS_A_RULE = 7  # iptables takes 15, and a range counts twice
_LIKELY = 0.95
# By mwan3's own defaults a blackhole takes a minute to notice.
_TRACKING = {"reliability": 1, "count": 1, "timeout": 2, "interval": 1, "down": 3, "up": 3}
_TRACKING |= {"failure_interval": 1, "recovery_interval": 1}


@dataclass(frozen=True)
class Section:
    kind: str
    name: str
    comment: str
    options: dict[str, Any]


def files(standby: Standby) -> dict[str, str]:
    gateway = standby.gateway
    require_site(gateway, "mwan3")
    names = _interface_names(standby)
    sections = [
        Section(
            "interface",
            name,
            quoted(uplink.name),
            {"enabled": 1, "family": "ipv4", "track_ip": [uplink.via], **_TRACKING},
        )
        for name, uplink in zip(names, gateway.uplinks, strict=True)
    ]
    for j, service in enumerate((*gateway.services, None)):
        flows = standby.connections(standby.first, j) if service else []
        sections += _policy(f"sia_{j + 1}", service, flows, standby.fallbacks(service), names)
    text = render("mwan3", {"name": quoted(gateway.name), "sections": sections})
    steps = [
        f"The gateway {quoted(gateway.name)}, from sia-testbed",
        "Copy mwan3 to /etc/config/mwan3, keeping the old one, and run: mwan3 restart",
        f"These interfaces must be in /etc/config/network, each with its own metric: "
        f"{', '.join(names)}.",
        "Each link's next hop is tracked. To notice faults beyond that, give farther track_ip "
        "addresses.",
    ]
    return {"README.txt": "\n\n".join([*steps, *own_notices(standby)]) + "\n", "mwan3": text}


def own_notices(standby: Standby) -> list[str]:
    found = ["this configuration has not been run on OpenWrt; check it there with `mwan3 status`"]
    for j, service in enumerate(standby.gateway.services):
        flows = standby.connections(standby.first, j)
        if sum(flows) < service.flows:
            found.append(
                f"mwan3 cannot shed some flows of {quoted(service.name)}: it carries all or none"
            )
        if sum(map(bool, flows)) > 1:
            ranges = (
                "{} to {} on {} (the plan has {})".format(
                    *likely(service.flows, n / sum(flows)), quoted(uplink.name), n
                )
                for uplink, n in zip(standby.gateway.uplinks, flows, strict=True)
                if n
            )
            found.append(
                f"mwan3 picks each connection's link at random, so the {service.flows} flows of "
                f"{quoted(service.name)} may stray from the plan: 19 times in 20 it puts "
                f"{', '.join(ranges)}"
            )
    return [
        *found,
        "when a link fails, mwan3 uses the others of the plan, then the cheapest fallback; it "
        "does not plan again",
    ]


def likely(flows: int, part: float) -> tuple[int, int]:
    """The fewest and the most flows that a link gets, by the binomial distribution."""
    chances = (math.comb(flows, n) * part**n * (1 - part) ** (flows - n) for n in range(flows + 1))
    below, tail = list(itertools.accumulate(chances)), (1 - _LIKELY) / 2
    return sum(p <= tail for p in below), sum(p < 1 - tail for p in below)


def _interface_names(standby: Standby) -> list[str]:
    """OpenWrt's own names for them: `device`, or else the uplink's name, as far as UCI allows."""
    names: list[str] = []
    for number, uplink in enumerate(standby.gateway.uplinks, 1):
        name = re.sub(r"[^A-Za-z0-9_]+", "_", uplink.device or uplink.name).strip("_")[
            :_LONGEST_NAME
        ]
        taken = not name or name in (*names, "globals") or name.startswith("sia_")
        names.append(f"sia_link{number}" if taken else name)
    return names


def _policy(
    name: str,
    service: Service | None,
    flows: list[int],
    fallbacks: list[int],
    interfaces: list[str],
) -> list[Section]:
    """Only the members of the lowest live metric carry traffic."""
    about = quoted(service.name) if service else "all other traffic"
    members = {i: (1, n) for i, n in enumerate(flows) if n}
    spare = [i for i in fallbacks if i not in members and (members or not service)]
    members |= {i: (metric, 1) for metric, i in enumerate(spare, 1 + bool(members))}
    sections = [
        Section(
            "member",
            f"{name}_m{i + 1}",
            about,
            {"interface": interfaces[i], "metric": metric, "weight": weight},
        )
        for i, (metric, weight) in members.items()
    ]
    used = {"use_member": [member.name for member in sections], "last_resort": "unreachable"}
    sections.append(Section("policy", name, about, used))
    for n, fields in enumerate(_rules(service) if service else [{"dest_ip": "0.0.0.0/0"}], 1):
        options = {
            "family": "ipv4",
            **fields,
            "sticky": 0,
            "use_policy": name if members else "unreachable",
        }
        sections.append(Section("rule", f"{name}_r{n}", about, options))
    return sections


def _rules(service: Service) -> list[dict[str, str]]:
    match = service.match
    assert match
    if match.dscp:
        raise BadInput(
            f"service {quoted(service.name)}: mwan3 cannot match dscp; match addresses or ports, "
            f"or use --format nftables"
        )

    def ports(spans: tuple[tuple[int, int], ...]) -> list[str]:
        words = [f"{low}:{high}" if low < high else str(low) for low, high in spans]
        return [",".join(words[n : n + _PORTS_A_RULE]) for n in range(0, len(words), _PORTS_A_RULE)]

    fields = {
        "src_ip": match.src,
        "dest_ip": match.dst,
        "src_port": ports(match.sport),
        "dest_port": ports(match.dport),
    }
    fields = {"proto": [service.protocol if match.sport or match.dport else "all"], **fields}
    given = {name: values for name, values in fields.items() if values}
    return [dict(zip(given, each, strict=True)) for each in itertools.product(*given.values())]
