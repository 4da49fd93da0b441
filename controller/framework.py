"""Ryu if that is what loaded us, and otherwise os-ken, its maintained continuation."""

import sys
from importlib import import_module
from typing import Any

NAME = "ryu" if "ryu.base.app_manager" in sys.modules else "os_ken"

app_manager: Any = import_module(f"{NAME}.base.app_manager")
event: Any = import_module(f"{NAME}.controller.event")
handler: Any = import_module(f"{NAME}.controller.handler")
hub: Any = import_module(f"{NAME}.lib.hub")
ofp_event: Any = import_module(f"{NAME}.controller.ofp_event")
ofp: Any = import_module(f"{NAME}.ofproto.ofproto_v1_3")
parser: Any = import_module(f"{NAME}.ofproto.ofproto_v1_3_parser")

App: Any = app_manager.RyuApp if NAME == "ryu" else app_manager.OSKenApp
