#!/bin/sh
# A helper that wakes the watcher: notice.sh network | firewall | audit MS | alarm MS
# shellcheck source-path=SCRIPTDIR/..
set -eu
. ./lib/common.sh
. ./lib/helper.sh

RESTART_MS=1000 # so that a monitor which keeps failing takes no core

# An audit is a turn in which the watcher also reads the ruleset back.
ask_for_audit() {
    true >"$STATE/audit" || true
    wake
}

on_line() {
    case $1:$2 in
    network:*) wake ;;
    firewall:*"$TABLE"*) ask_for_audit ;;
    esac
}

# follow KIND COMMAND...: runs a monitor, again if it ends, and acts on each of its lines.
follow() {
    kind=$1
    shift
    [ -p "$STATE/pipe.$kind" ] || mkfifo "$STATE/pipe.$kind"
    while true; do
        "$@" >"$STATE/pipe.$kind" 2>/dev/null &
        while read -r line; do on_line "$kind" "$line"; done <"$STATE/pipe.$kind"
        end_child
        rest $RESTART_MS
        ask_for_audit # of what it has missed
    done
}

case $1 in
network) follow network ip -4 -oneline monitor link address route rule netconf ;;
firewall) follow firewall nft monitor destroy rules ;;
audit) while rest "$2"; do ask_for_audit; done ;;
alarm) while rest "$2"; do wake; done ;;
esac
