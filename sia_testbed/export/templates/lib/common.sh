# shellcheck shell=sh disable=SC2034  # the other files use these names
# What every part shares: names, the folder of state, the clock, and waking the watcher.
#
# POSIX shell has no local variables. A function that is written name() ( ... ) runs in a subshell,
# and so keeps its variables to itself.
#
# Four file descriptors stay open:
#   3  the pipe that the watcher sleeps on
#   4  the watcher's lifeline, whose closing ends its helpers
#   8  the lock that makes a process the one watcher
#   9  the lock for a turn at changing the configuration

PATH=$PATH:/usr/sbin:/sbin
export LC_ALL=C # we read what ip, nft and ping print

TABLE='ip sia_gateway'
PROTOCOL=208 # labels our routes and routing rules. No routing daemon is known to use it
STATE=${SIA_STATE:-/run/sia-gateway-$(readlink /proc/self/ns/net | tr -cd 0-9)}
CONFIG=$STATE/config # the files as they were applied, so that editing them changes nothing yet

warn() { echo "warning: $*" >&2; }

die() {
    echo "error: $*" >&2
    exit 1
}

# rows FILE: its lines for links, which start with the link's number.
rows() { grep '^[0-9]' "$1"; }

# has_queues FOLDER: whether that export was made with --queues service.
has_queues() { grep -qs 'chain queue_of' "$1/ruleset.nft"; }

# stored NAME: that file of the state, or nothing.
stored() { cat "$STATE/$1" 2>/dev/null || true; }

# store NAME TEXT: in one step, since another process may be reading it.
store() {
    printf '%s\n' "$2" >"$STATE/new.$1"
    mv "$STATE/new.$1" "$STATE/$1"
}

# Sets NOW to the milliseconds since boot, which setting the clock does not change.
read_clock() {
    read -r NOW _ </proc/uptime
    NOW=$((${NOW%.*} * 1000 + 1${NOW#*.}0 - 1000)) # the 1 keeps "08" from being read as octal
}

# to_seconds MILLISECONDS: sets DECIMAL, for sleep and ping. A subshell would cost a process.
to_seconds() {
    DECIMAL=$((1000 + $1 % 1000))
    DECIMAL=$(($1 / 1000)).${DECIMAL#1}
}

open_state() {
    [ -d "$STATE" ] || mkdir -p "$STATE"
    chmod 700 "$STATE"
    mkfifo "$STATE/events" 2>/dev/null || [ -p "$STATE/events" ]
    exec 3<>"$STATE/events"
}

# Has the watcher take a turn. Many calls before that turn count as one.
wake() {
    [ ! -e "$STATE/woken" ] || return 0
    true >"$STATE/woken" || true
    echo >&3
}

# Waits until no other process is changing the configuration. The turn lasts until we exit.
take_turn() {
    exec 9>"$STATE/lock.turn"
    flock 9
    [ -e "$STATE/lock.turn" ] || die "the gateway was removed meanwhile"
}

watcher_runs() { [ -e "$STATE/lock.watcher" ] && ! flock -n "$STATE/lock.watcher" true; }
