"""Faults to put into a copy of the code, each with the check that must fail for it."""

from tests.faults.catalogue.controller import CONTROLLER
from tests.faults.catalogue.links import LINKS
from tests.faults.catalogue.multipath import MULTIPATH
from tests.faults.catalogue.planner import PLANNER
from tests.faults.catalogue.router import ROUTER
from tests.faults.catalogue.sources import SOURCES

FAULTS = {
    fault.name: fault for fault in (*CONTROLLER, *PLANNER, *ROUTER, *LINKS, *MULTIPATH, *SOURCES)
}
