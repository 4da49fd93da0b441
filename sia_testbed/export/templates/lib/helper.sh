# shellcheck shell=sh
# For the watcher's helpers. Each has one child at a time, and takes it along when it is stopped.

# Ends the newest child, and collects it.
end_child() {
    kill -KILL $! 2>/dev/null || true
    wait 2>/dev/null || true
}

trap '[ -z "${!:-}" ] || end_child; exit 0' HUP TERM
if [ -e "$STATE/dismissed" ] && read -r gone <"$STATE/dismissed" && [ "$gone" = $$ ]; then exit 0; fi

# rest MILLISECONDS. The shell would sit out a sleep in the foreground before it heeds a signal.
rest() {
    [ "$1" -gt 0 ] || return 0
    to_seconds "$1"
    sleep "$DECIMAL" &
    wait $! || true
}
