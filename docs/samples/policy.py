"""A policy of one's own: each flow takes the quickest live link that has room for it."""

from collections import Counter

from sia_testbed import Gateway


def quickest(gateway: Gateway) -> list[dict]:
    free = {
        (link.name, way): link.capacity(way) for link in gateway.uplinks for way in ("up", "down")
    }
    shares: Counter = Counter()
    for service in sorted(gateway.services, key=lambda service: -service.priority):
        links = [link for link in gateway.uplinks if link.state == "up" and service.allows(link)]
        for way in service.directions if service.running and links else ():
            for _ in range(service.flows):
                roomy = [k for k in links if service.takes(k, way)[way] <= free[k.name, way]]
                link = min(roomy or links, key=lambda k: (k.delay, service.cost(k, way)))
                free[link.name, way] -= service.takes(link, way)[way]
                shares[service.name, link.name, way] += 1
                links = links if service.split else [link]
    return [
        {"service": s, "link": k, "direction": d, "flows": n} for (s, k, d), n in shares.items()
    ]
