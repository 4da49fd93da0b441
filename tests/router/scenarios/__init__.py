"""Importing this fills `scenario.SCENARIOS`."""

from tests.router.scenarios import applying, health, links, neighbours, soak, splitting

__all__ = ["applying", "health", "links", "neighbours", "soak", "splitting"]
