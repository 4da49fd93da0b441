"""What a plan says of links on which a blackhole is noticed later than usual."""

from dataclasses import replace
from fractions import Fraction

from ...description.gateway import Gateway, Uplink
from ...errors import quoted
from ...model import probes

_WORTH_SAYING = 1.25  # times the usual wait, which itself varies by a quarter
_LIMITS = {"rate": "1% of its rate", "pps": "1% of its pps", "quota": "2% of its quota"}
_QUICK_MBIT = Fraction(1000)  # on which probes are as frequent as they ever get


def notices(gateway: Gateway) -> tuple[str, ...]:
    """With one link there is nothing to fail over to."""
    links = gateway.uplinks if len(gateway.uplinks) > 1 else ()
    return tuple(filter(None, (_notice(gateway, uplink) for uplink in links)))


def _notice(gateway: Gateway, uplink: Uplink) -> str | None:
    roomy = replace(uplink, up=_QUICK_MBIT, down=_QUICK_MBIT, pps=None, quota=None)
    seconds, in_bursts = _noticed(gateway, uplink), _noticed(gateway, roomy)
    usual = _noticed(gateway, replace(roomy, loss_burst=None))
    if seconds < usual * _WORTH_SAYING:
        return None
    why = "its bursts of loss must not be taken for one"
    if seconds - in_bursts > in_bursts - usual:
        why = f"its probes keep within {_LIMITS[probes.what_limits(uplink)]}"
    return (
        f"a blackhole on {quoted(uplink.name)} is noticed after {_rounded(seconds)} s, "
        f"not {_rounded(usual)} s, since {why}"
    )


def _noticed(gateway: Gateway, uplink: Uplink) -> float:
    if gateway.steered_by == "linux":
        watcher = probes.watcher(uplink)
        return watcher.pause + watcher.patience
    return probes.silence(uplink)


def _rounded(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.2g}"
