from tests.faults.catalogue.fault import Fault

SOURCES = [
    Fault(
        "one flow is sent in place of all",
        "steering",
        ("jitter",),
        "sia_testbed/measurement/sources/iperf.py",
        '    command: list[object] = [\n        *_LAX_TIMERS,\n        "iperf",\n'
        '        "--client",',
        "    service = type(service)(**{**vars(service), 'flows': 1})\n"
        "    command: list[object] = [*_LAX_TIMERS, 'iperf', '--client',",
    ),
    Fault(
        "large packets are sent in place of small ones",
        "steering",
        ("jitter",),
        "sia_testbed/measurement/sources/iperf.py",
        '"--len", service.packet,',
        '"--len", 1400,',
    ),
]
