"""Run the app on os-ken, which has no manager command, on loopback only."""

import argparse
import logging
import os

from os_ken import cfg
from os_ken.base.app_manager import AppManager
from os_ken.controller import controller  # noqa: F401  (registers the listening options)
from os_ken.lib import hub


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("rules", help="a rule plan, from `sia-testbed solve --rules`")
    arguments.add_argument("--port", type=int, default=6653)
    given = arguments.parse_args()
    os.environ["SIA_RULES"] = given.rules
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    cfg.CONF(["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(given.port)])
    manager = AppManager.get_instance()
    manager.load_apps([f"{__package__}.app"])
    try:
        hub.joinall(manager.instantiate_apps(**manager.create_contexts()))
    except KeyboardInterrupt:
        os._exit(130)  # os-ken's threads would wait for the switches to hang up


if __name__ == "__main__":
    main()
