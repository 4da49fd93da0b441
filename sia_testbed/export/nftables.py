"""The files that make a plain Linux box the gateway.

Each of a service's flows is a slot, and a plan gives each slot a link. A new connection takes its
service's next slot, which it keeps in its mark with the link that it started on. gateway.sh changes
plans by changing the map from slots to links.
"""

import math
from collections import Counter
from importlib import resources

from ..description.gateway import Gateway, Service, Uplink
from ..errors import quoted
from ..model import probes
from ..model.queues import queue_seconds
from . import queues
from .standby import Standby, require_site

_FIRST_TABLE = 20_860  # routing tables follow it, one for each link
_DEEP_QUEUE_SECONDS = 3  # that a modem's queue may hold, where the topology says no more


def files(standby: Standby) -> dict[str, str]:
    gateway = standby.gateway
    require_site(gateway, ("device",))
    slots = {dead: _slots(standby, dead) for dead in standby.plans}
    plans = [
        (_key(standby, dead), ", ".join(map(quoted, sorted(dead))), plan.cost, slots[dead])
        for dead, plan in standby.plans.items()
    ]
    facts = {
        "name": quoted(gateway.name),
        "links": [
            _link(gateway, number, uplink) for number, uplink in enumerate(gateway.uplinks, 1)
        ],
        "services": [
            {"name": quoted(s.name), "match": _match(s), "class": queues.class_of(j)}
            for j, s in enumerate(gateway.services)
        ],
        "plans": plans,
        "fallbacks": [[i + 1 for i in standby.fallbacks(s)] for s in (*gateway.services, None)],
        "first_table": _FIRST_TABLE,
        "queues": _queues(standby) if gateway.queues == "service" else [],
    }
    names = ["README.txt", "gateway.sh", "plans.conf", "routes.conf", "ruleset.nft"]
    return {name: render(name, facts) for name in names + ["queues.conf"] * bool(facts["queues"])}


def notices(gateway: Gateway) -> tuple[str, ...]:
    downloads = any(service.down for service in gateway.services)
    return (queues.WAY_DOWN,) if gateway.queues == "service" and downloads else ()


def _queues(standby: Standby) -> list[tuple[str, str, list[list[queues.Class]]]]:
    """For each plan: its dead links by number and by name, and the classes of each live link."""
    gateway, found = standby.gateway, []
    for dead, plan in standby.plans.items():
        by_link = [
            [] if uplink.name in dead else queues.classes(gateway, plan, i)
            for i, uplink in enumerate(gateway.uplinks)
        ]
        found.append((_key(standby, dead), ", ".join(map(quoted, sorted(dead))), by_link))
    return found


def render(name: str, facts: dict[str, object]) -> str:
    import jinja2  # which a run on OpenFlow need not wait for

    source = resources.files(__package__).joinpath("templates", name).read_text(encoding="utf-8")
    options = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
    return jinja2.Template(source, undefined=jinja2.StrictUndefined, **options).render(facts)  # type: ignore[arg-type]


def _key(standby: Standby, dead: frozenset[str]) -> str:
    numbers = (str(n) for n, uplink in enumerate(standby.gateway.uplinks, 1) if uplink.name in dead)
    return ",".join(numbers) or "none"


def _slots(standby: Standby, dead: frozenset[str]) -> list[list[int]]:
    """For each service, and last for all other traffic: each slot's link from 1, or 0 if shed."""
    gateway, found = standby.gateway, []
    for j, service in enumerate(gateway.services):
        usual, now = (
            _counts(standby.connections(p, j), service.flows)
            for p in (standby.first, standby.plans[dead])
        )
        # A slot keeps its usual link where it can, so that fewer connections are ended.
        kept, slots = usual & now, []
        others = iter(_interleaved(now - kept))
        for link in _interleaved(usual):
            slots.append(link if kept[link] > 0 else next(others))
            kept[link] -= 1
        found.append(slots)
    live = (i + 1 for i in standby.fallbacks(None) if gateway.uplinks[i].name not in dead)
    return [*found, [next(live, 0)]]


def _counts(by_link: list[int], flows: int) -> Counter[int]:
    return +Counter(dict(enumerate([flows - sum(by_link), *by_link])))


def _interleaved(counts: Counter[int]) -> list[int]:
    """So that any run of connections, however short, is near to the plan's proportions."""
    places = (((n + 0.5) / count, link) for link, count in counts.items() for n in range(count))
    return [link for _, link in sorted(places)]


def _link(gateway: Gateway, number: int, uplink: Uplink) -> dict[str, object]:
    pause, interval, patience = probes.watcher(uplink)
    retry = max(interval, float(probes.gap(uplink)))
    deep = patience + math.ceil(max(queue_seconds(gateway, uplink), _DEEP_QUEUE_SECONDS, retry))
    return {
        "number": number,
        "name": quoted(uplink.name),
        "device": uplink.device,
        "via": uplink.via or "-",
        "framing": uplink.framing,
        "timing": f"{pause:.2f} {interval:.2f} {patience} {retry:.2f} {deep}",
    }


def _match(service: Service) -> str:
    assert service.match
    match, protocol = service.match, service.protocol
    fields = {
        "ip saddr": match.src,
        "ip daddr": match.dst,
        "ip dscp": tuple(map(str, match.dscp)),
        f"{protocol} sport": tuple(f"{a}-{b}" if a < b else str(a) for a, b in match.sport),
        f"{protocol} dport": tuple(f"{a}-{b}" if a < b else str(a) for a, b in match.dport),
    }
    return " ".join(
        f"{field} {values[0] if len(values) == 1 else '{ ' + ', '.join(values) + ' }'}"
        for field, values in fields.items()
        if values
    )
