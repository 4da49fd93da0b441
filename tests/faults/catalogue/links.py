from tests.faults.catalogue.fault import EVERY, STATIC, Fault

LINKS = [
    Fault(
        "the shaper gives three quarters of its rate",
        "links",
        tuple(kind for kind in STATIC if kind != "traces"),
        "sia_testbed/emulation/links/shaping.py",
        "uplink.derate * 10**6",
        "uplink.derate * 750_000",
    ),
    Fault(
        "the pacer gives three quarters of its trace",
        "links",
        ("traces", "adapt, traces"),
        "sia_testbed/emulation/links/pacer.py",
        "profile.carried(since)) * 125_000",
        "profile.carried(since)) * 93_750",
    ),
    Fault(
        "the pacer ignores its trace",
        "links",
        ("traces", "adapt, traces"),
        "sia_testbed/emulation/links/pacer.py",
        "(profile.carried(now) - profile.carried(since))",
        "(now - since) * max(profile.rates)",
    ),
    Fault(
        "a link drops the top priority, uncounted",
        "links",
        EVERY,
        "sia_testbed/emulation/links/ruleset.py",
        'hooked[wire.last] = [f"jump',
        'hooked[wire.last] = ["ip daddr 10.200.0.1 drop", f"jump',
    ),
    Fault(
        "a link loses 12% more than it declares",
        "links",
        tuple(kind for kind in EVERY if kind != "sparse"),
        "sia_testbed/emulation/links/ruleset.py",
        "    odds = max(round(uplink.loss * 10**9), 1)\n",
        "    odds = round((uplink.loss + 0.12) * 10**9)\n"
        '    return [f"meta protocol ip numgen random mod {10**9} < {odds} drop"]\n',
    ),
    Fault(
        "the delay is three times what is declared",
        "links",
        tuple(kind for kind in EVERY if kind != "sparse"),
        "sia_testbed/emulation/links/wiring.py",
        '        uplink = self._link(wire)\n        self.shared[wire.number, "delay"]',
        "        uplink = self._link(wire)\n"
        "        uplink = type(uplink)(**{**vars(uplink), 'delay': 3 * uplink.delay})\n"
        '        self.shared[wire.number, "delay"]',
    ),
    Fault(
        "a link stays dead after its return",
        "links",
        ("changes", "programs", "lossy tcp", "adapt, changes", "linux"),
        "sia_testbed/emulation/links/wiring.py",
        "if (old.state, old.loss) != (new.state, new.loss):",
        'if new.state != "up":',
    ),
    Fault(
        "a fault in one direction hits both",
        "links",
        ("one way",),
        "sia_testbed/emulation/links/wiring.py",
        "self.gateway.uplinks[wire.index].going(wire.direction)",
        "self.gateway.uplinks[wire.index]",
    ),
    Fault(
        "bursts lose eight times what is declared",
        "links",
        ("bursts",),
        "sia_testbed/emulation/links/bursts.py",
        'shared[number, "loss"]',
        '8 * shared[number, "loss"]',
    ),
    Fault(
        "jitter is not applied",
        "links",
        ("jitter",),
        "sia_testbed/emulation/links/delay_line.py",
        "vary(-jitter, jitter)",
        "0",
    ),
    Fault(
        "a loss of 3% is not applied",
        "links",
        ("jitter",),
        "sia_testbed/emulation/links/ruleset.py",
        "if uplink.loss else []",
        "if False else []",
    ),
    Fault(
        "bursts are not applied",
        "links",
        ("bursts",),
        "sia_testbed/emulation/links/bursts.py",
        "(self._bad - loss) * remembered",
        "0",
    ),
    Fault(
        "UDP is held 120 ms longer than pings",
        "links",
        ("steady", "linux"),
        "sia_testbed/emulation/links/delay_line.py",
        "held[tap].append((leaves, os.read(tap, FRAME_BYTES)))",
        "frame = os.read(tap, FRAME_BYTES)\n"
        "                    leaves += 0.12 * (frame[23] == 17)\n"
        "                    held[tap] = deque(sorted([*held[tap], (leaves, frame)]))",
    ),
    Fault(
        "2.5% is dropped at each of three places",
        "links",
        ("steady", "linux"),
        "sia_testbed/emulation/links/ruleset.py",
        'hooked[wire.last] = [f"jump',
        'hooked[wire.last] = ["meta l4proto udp numgen inc mod 40 0 drop", f"jump',
        tuple(
            (
                "sia_testbed/emulation/links/ruleset.py",
                f"hooked[{device}] = [",
                f'hooked[{device}] = ["meta l4proto udp numgen inc mod 40 0 drop", ',
            )
            for device in ("port", "wire.first")
        ),
    ),
]
