"""A factory runs its real programs: MQTT from a controller, and HTTP downloads to a panel.

Needs mosquitto, mosquitto-clients and curl. Each program finds its server at $SIA_SERVER. The
downloads would take all that they could get; the gateway holds them to the rate they declared.
"""

import sys

from sia_testbed import GatewayTopo

BROKER = """
printf 'listener 1883\\nallow_anonymous true\\nuser root\\n' > "$SIA_SCRATCH/broker.conf"
exec mosquitto -c "$SIA_SCRATCH/broker.conf"
"""
SENSORS = """
mosquitto_pub -h "$SIA_SERVER" -t line/1/vibration -m "$(printf '%0480d' 0)" \\
    --nodelay --repeat 100000 --repeat-delay 0.01
"""
WEB = """
cd "$SIA_SCRATCH" && truncate -s 1G firmware.bin && exec "$0" -m http.server 8000
"""
DOWNLOADS = """
exec curl --silent --show-error --fail --parallel --parallel-immediate --output /dev/null \\
    "http://$SIA_SERVER:8000/firmware.bin?part=[1-8]"
"""


class Factory(GatewayTopo):
    def build(self) -> None:
        self.addUplink("dsl", up=2, down=7.2, cost=1, activation=1, delay="8ms")
        self.addUplink("lte", up=10, down=20, cost=5, activation=3, delay="15ms")

        floor = self.addSwitch("floor")
        self.addLink(floor, self.gateway)
        for host in ("plc", "panel"):
            self.addLink(self.addHost(host), floor)

        self.addService(
            "mqtt",
            up="500kbit",
            flows=1,
            protocol="tcp",
            packet=500,
            host="plc",
            server=BROKER,
            command=SENSORS,
        )
        self.addService(
            "firmware",
            down=8,
            flows=8,
            protocol="tcp",
            host="panel",
            server=["sh", "-c", WEB, sys.executable],
            command=DOWNLOADS,
        )
        self.addService("video", down=1, flows=1)


topos = {"factory": Factory}
