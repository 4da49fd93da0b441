"""The files that make a plain Linux box the gateway.

Each of a service's flows is a slot, and a plan gives each slot a link. A new connection takes its
service's next slot, which it keeps in its mark with the link that it started on. gateway.sh changes
plans by changing the map from slots to links.
"""

import math
from collections import Counter
from importlib import resources

from ..description.gateway import Service, Uplink
from ..errors import quoted
from .standby import Standby, require_site

_FIRST_TABLE = 20_860  # routing tables follow it, one for each link
_PING_BITS, _PING_PART = 400, 0.002  # of a link, that the watcher may take
_LEAST_TRIES, _FALSE_ALARM = 6, 1e-6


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
        "links": [_link(number, uplink) for number, uplink in enumerate(gateway.uplinks, 1)],
        "services": [{"name": quoted(s.name), "match": _match(s)} for s in gateway.services],
        "plans": plans,
        "fallbacks": [[i + 1 for i in standby.fallbacks(s)] for s in (*gateway.services, None)],
        "first_table": _FIRST_TABLE,
    }
    names = ("README.txt", "gateway.sh", "plans.conf", "routes.conf", "ruleset.nft")
    return {name: render(name, facts) for name in names}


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


def _link(number: int, uplink: Uplink) -> dict[str, object]:
    trip, loss = 2 * float(uplink.delay + uplink.jitter), 1 - (1 - float(uplink.loss)) ** 2
    pause = min(
        max(_PING_BITS / (float(min(uplink.up, uplink.down)) * 10**6 * _PING_PART), 0.3), 30
    )
    interval = max(0.1, pause / 8, trip / 4)
    tries = max(_LEAST_TRIES, math.log(_FALSE_ALARM) / math.log(loss) if loss else 0)
    return {
        "number": number,
        "name": quoted(uplink.name),
        "device": uplink.device,
        "via": uplink.via or "-",
        "timing": f"{pause:.2f} {interval:.2f} {math.ceil(trip + 0.2 + tries * interval)}",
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
