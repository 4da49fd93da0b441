# shellcheck shell=sh
# For probe.sh: pinging by $DEVICE, within the link's limits. Times are milliseconds.
#
# Each ping costs $COST of time, which is how long the link's rate or quota takes to pay for it.
# Ordinary pings are a little rarer than that, which saves up for bursts when one is missed.

CREDIT=64 # pings that can be saved up: enough for a burst at each of eight addresses

# What the last of these functions leaves for probe.sh:
SENT=0      # how many pings it sent
LAST_SENT=0 # when the last ping left
TRIP=0      # the round trip of the last answer

# Sets PAID to the time until which the pings so far are being paid for.
read_account() {
    { read -r PAID <"$STATE/paid.$LINK"; } 2>/dev/null || PAID=0
    read_clock
    [ "$PAID" -gt "$NOW" ] || PAID=$NOW
}

# Sets DEBT to the time until the next ping may be sent.
read_debt() {
    read_account
    DEBT=$((PAID - NOW - CREDIT * COST))
}

# start_ping TARGET INTERVAL OPTION...: its lines come by the link's pipe.
start_ping() {
    read_debt
    rest $DEBT
    read_account
    STARTED=$NOW SPACING=$2 PIPE=$STATE/pipe.ping$LINK
    [ -p "$PIPE" ] || mkfifo "$PIPE"
    address=$1
    to_seconds "$2"
    shift 2
    ping -n -s 0 -i "$DECIMAL" -I "$DEVICE" "$@" "$address" >"$PIPE" 2>&1 &
}

# end_ping [MOST]: stops it, and pays for what it has sent.
end_ping() {
    end_child
    read_clock
    SENT=$(((NOW - STARTED) / SPACING + 1))
    [ $SENT -le "${1:-$SENT}" ] || SENT=$1
    LAST_SENT=$((STARTED + (SENT - 1) * SPACING))
    echo $((PAID + SENT * COST)) >"$STATE/paid.$LINK"
}

# ask TARGET INTERVAL TRIES LINGER: whether it answers one of so many pings, the last of which
# gets LINGER. Sets TRIP to the answer's round trip.
ask() {
    to_seconds "$4"
    start_ping "$1" "$2" -c "$3" -W "$DECIMAL"
    sequence=
    while [ -z "$sequence" ] && read -r line; do
        case $line in *"bytes from"*icmp_seq=*) sequence=${line#*icmp_seq=} ;; esac
    done <"$PIPE"
    end_ping "$3"
    if [ -z "$sequence" ]; then
        rest $((STARTED + ($3 - 1) * $2 + $4 - NOW)) # errors may have ended ping early
        return 1
    fi
    TRIP=$((NOW - STARTED - (${sequence%% *} - 1) * $2))
}

# ask_calmly TARGET SPACING LENGTH: the same for about so long, with pings no closer than SPACING.
# If none is due in that time, it only waits.
ask_calmly() {
    read_clock
    SENT=0 due=$((LAST_SENT + $2 - NOW))
    if [ $due -gt "$3" ]; then
        rest "$3"
        return 1
    fi
    rest $due
    if [ "$2" -ge "$3" ]; then ask "$1" "$2" 1 "$3"; else ask "$1" "$2" $(($3 / $2)) "$2"; fi
}

# ping_until_missed TARGET PAUSE: returns when an answer is overdue. One ping process does this for
# as long as all is well, since starting one for each ping would take over 1% of a core.
ping_until_missed() {
    start_ping "$1" "$2" -O # which prints a line for each ping that has had no answer yet
    heard=$((STARTED + TRIP))
    while read -r line; do
        read_clock
        case $line in
        *"bytes from"*) heard=$NOW ;;
        *) [ $((NOW - heard)) -le "$2" ] || break ;;
        esac
    done <"$PIPE"
    end_ping
}
