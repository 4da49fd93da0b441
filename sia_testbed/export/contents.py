"""The files of an export, and how each starts. They tell an export that has no checksums."""

from ..outputs import Kind

_CREDIT = rb'[^\n]*he gateway "[^\n]*", from sia-testbed'
_AWK = "detour firewalls health heard plan status survey syntax usage"
_SHELL = "apply common converge helper needs notice pings probe queues routes ruleset "
_SHELL += "settings status watch"

EXPORT = Kind(
    record=".sia-testbed-export",
    signatures={
        **dict.fromkeys(("README.txt", "ruleset.nft", "mwan3"), _CREDIT),
        "gateway.sh": rb"#!/bin/sh\n# Makes this Linux box the gateway",
        "sia-gateway.service": rb"# README.txt says",
        **dict.fromkeys(
            ("names.conf", "pings.conf", "plans.conf", "queues.conf", "routes.conf"),
            rb'# [^\n]* of "',
        ),
        **{f"lib/{name}.sh": rb"# shellcheck shell=sh|#!/bin/sh\n# " for name in _SHELL.split()},
        **{f"lib/{name}.awk": rb"# " for name in _AWK.split()},
    },
    anchors=("README.txt", "ruleset.nft", "mwan3"),
)
