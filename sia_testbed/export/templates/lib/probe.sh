#!/bin/sh
# A helper that tests one link: probe.sh LINK DEVICE HOP CHECK. It decides nothing, but reports:
#
#   answers     a ping was answered
#   carries     none was, but other traffic speaks for the link
#   unanswered  no address of CHECK answers, and that may be their own fault
#   silent      nor does the next hop, which is known to answer
#   untested    there is nothing to ping, or only a next hop that has never answered
#
# Times are milliseconds. pings.conf says what its columns mean.
# shellcheck source-path=SCRIPTDIR/..
set -eu
. ./lib/common.sh
. ./lib/helper.sh
. ./lib/pings.sh

LINK=$1 DEVICE=$2 HOP=$3 CHECK=$4
read -r _ STEADY PAUSE INTERVAL TRIES LINGER PATIENCE RETRY DEEP COST <<ROW
$(grep "^$LINK " "$CONFIG/pings.conf")
ROW
export COST # pings.sh spends it
FIRST_TRIES=2 # for a next hop that may never answer

REPORTED= # by this process
report() {
    [ "$1" != "$REPORTED" ] || return 0
    REPORTED=$1
    read_clock
    store "report.$LINK" "$LINK $1 $NOW"
    wake
}

last_report_was() { grep -qs " $1 " "$STATE/report.$LINK"; }

checks_far() { [ "$CHECK" != - ] && [ "$CHECK" != "$HOP" ]; }

# Many carriers' next hops ignore ping, so silence counts only after a first answer.
hop_must_answer() { [ "$CHECK" = "$HOP" ] || [ -e "$STATE/answered.$LINK.$HOP" ]; }

may_be_mute() { ! checks_far && ! hop_must_answer; }

note_hop_answers() {
    if hop_must_answer; then return 0; fi
    rm -f "$STATE/answered.$LINK".*
    true >"$STATE/answered.$LINK.$HOP"
}

# The first of TARGETS is the one to ask next.
next_target() {
    case $TARGETS in *,*) TARGETS=${TARGETS#*,},${TARGETS%%,*} ;; esac
}

# ask_each TRIES LINGER: in a hurry, until one answers.
ask_each() {
    first=${TARGETS%%,*}
    until ask "${TARGETS%%,*}" "$INTERVAL" "$1" "$2"; do
        next_target
        [ "${TARGETS%%,*}" != "$first" ] || return 1
    done
}

# heard SET SINCE: whether the ruleset has put the device into that set since then.
heard() {
    ago=$(nft list set "$TABLE" "$1" 2>/dev/null | awk -v device="$DEVICE" -f lib/heard.awk)
    read_clock
    [ -n "$ago" ] && [ $((NOW - ago)) -ge "$2" ]
}

# Our own queues let pings go first. In any other they wait behind the rest.
has_backlog() {
    [ ! -e "$CONFIG/queues.conf" ] &&
        tc -statistics qdisc show dev "$DEVICE" root 2>/dev/null | grep -q 'backlog [1-9]'
}

# traffic_speaks SINCE FAILING. An answer proves both directions. A packet that merely arrives
# proves one, and like a full queue it only earns the pings more time.
traffic_speaks() {
    if heard answered "$1"; then return 0; fi
    [ "$2" -lt "$DEEP" ] && { heard arrived "$1" || has_backlog; }
}

# A hop that ignores ping still answers ARP.
report_mute_hop() {
    if ip -4 neighbour show to "$HOP" dev "$DEVICE" 2>/dev/null | grep -Eq 'FAILED|INCOMPLETE'; then
        report silent
    else
        report untested
    fi
}

report_silence() {
    if ! checks_far; then
        report silent
        return 0
    fi
    last_report_was silent || report unanswered
    if [ "$HOP" != - ] && hop_must_answer; then
        if ask "$HOP" "$INTERVAL" "$FIRST_TRIES" "$DEEP"; then report unanswered; else report silent; fi
    else
        report unanswered
    fi
}

# Reports what is known of a link whose pings go unanswered, and sets how to go on asking: pings
# GAP apart, for a ROUND, after which this looks again. It reads FAILING, the time that they have
# been failing for, and LOOKED, when it last looked at the traffic.
weigh_the_silence() {
    GAP=$PAUSE ROUND=$DEEP
    if may_be_mute; then
        report_mute_hop
    elif traffic_speaks "$LOOKED" "$FAILING"; then
        report carries
        # At first this may be the last of the traffic, so look again soon.
        if [ "$FAILING" -lt "$DEEP" ]; then GAP=$RETRY ROUND=$PATIENCE; fi
    else
        # That may cost pings, so it is done again only after a round that could afford some.
        if [ "$SENT" -gt 0 ] || [ "$REPORTED" = carries ]; then report_silence; fi
        checks_far || GAP=$RETRY # far addresses are other people's, and are spared this
    fi
}

# until_answered BEGAN: goes on asking, more calmly, after the tries that began then were in vain.
until_answered() {
    LOOKED=$(($1 + PATIENCE / 2)) # what came earlier may have been on its way before the failure
    while true; do
        read_clock
        FAILING=$((NOW - $1)) looking=$NOW
        weigh_the_silence
        LOOKED=$looking
        if ask_calmly "${TARGETS%%,*}" "$GAP" "$ROUND"; then return 0; fi
        if [ "$SENT" -gt 0 ]; then next_target; fi
    done
}

# Where the checks are farther away, the next hop tells a dead link from dead checks.
meet_the_hop() {
    if ! checks_far || [ "$HOP" = - ] || hop_must_answer; then return 0; fi
    if ask "$HOP" "$INTERVAL" 1 "$LINGER"; then note_hop_answers; fi
}

probe() {
    tries=$TRIES linger=$DEEP # nothing is known yet of how long an answer takes
    if may_be_mute; then tries=$FIRST_TRIES; fi
    if [ "$CHECK" = "$HOP" ]; then linger=$LINGER; fi
    while true; do
        read_clock
        began=$NOW
        ask_each "$tries" "$linger" || until_answered "$began"
        report answers
        checks_far || note_hop_answers
        rest "$PAUSE"
        tries=$TRIES linger=$LINGER
        if [ "$STEADY" = yes ]; then
            ping_until_missed "${TARGETS%%,*}" "$PAUSE" # late answers keep coming, and count
        elif [ "$TRIP" -gt "$LINGER" ]; then
            linger=$((LINGER + TRIP)) # the link is slower than it was declared
        fi
    done
}

if [ "$CHECK" != - ]; then TARGETS=$CHECK; else TARGETS=$HOP; fi
if [ "$TARGETS" = - ]; then
    report untested
    while true; do rest 86400000; done
fi
# With no ping to spare, the last answer stands for a fresh one.
read_debt
if [ "$DEBT" -gt 0 ] && last_report_was answers; then report answers; fi
meet_the_hop
probe
