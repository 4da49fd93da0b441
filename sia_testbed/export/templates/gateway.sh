#!/bin/sh
# Makes this Linux box the gateway: gateway.sh apply | watch | remove. README.txt says more.
set -eu
cd "$(dirname "$0")"
PATH=$PATH:/usr/sbin:/sbin

TABLE='ip sia_gateway'
PRIORITY={{ first_table }} # of our routing rules
FORWARDING=/proc/sys/net/ipv4/ip_forward
STATE=${SIA_STATE:-/run/sia-gateway-$(readlink /proc/self/ns/net | tr -cd 0-9)}

links() { grep '^[0-9]' routes.conf; }

# route TABLE DEVICE VIA. A device that was set down has lost its routes.
route() {
    if [ "$3" = - ]; then
        ip route replace default dev "$2" table "$1"
    else
        ip route replace default via "$3" dev "$2" onlink table "$1"
    fi
}

has_carrier() {
    case $(ip -o link show dev "$1" 2>/dev/null) in *LOWER_UP*) ;; *) return 1 ;; esac
}

# shape DEAD: gives each live link the queues of the plan for those links, if there are any.
shape() {
    [ -e queues.conf ] || return 0
    links | while read -r link _ device _; do
        has_carrier "$device" || continue
        # The plan for these very links, or else for the first of them; a dead link has no lines.
        if grep -q "^$1 " queues.conf; then plan=$1; else plan=${1%%,*}; fi
        case $(tc qdisc show dev "$device") in "qdisc htb 1: root"*) new=0 ;; *) new=1 ;; esac
        awk -v plan="$plan" -v link="$link" -v on="dev $device" -v new="$new" '
            $2 != link { next }
            $1 == "framing" && new {
                print "qdisc replace", on, "root handle 1:", ($3 ? "stab overhead " $3 : ""), "htb default 3"
            }
            $1 == plan {
                print "class replace", on, "parent 1:" ($3 == "1" ? "" : "1"), "classid 1:" $3, "htb rate", $4 "bit",
                    "burst", $5, "ceil", $6 "bit", "cburst", $7, "prio", $8, "quantum 1514"
                if ($3 != "1") print "qdisc replace", on, "parent 1:" $3, "handle", $3 ":", "bfifo limit", $9
            }' queues.conf | tc -batch -
    done
}

unshape() {
    [ -e queues.conf ] || return 0
    links | while read -r _ _ device _; do
        case $(tc qdisc show dev "$device" 2>/dev/null) in
        "qdisc htb 1: root"*) tc qdisc del dev "$device" root ;;
        esac
    done
}

# switch_to DEAD: installs the plan for those links, such as "1,3" or "none", in one step.
switch_to() {
    awk -v dead="$1" -v table="$TABLE" -v state="$STATE" '
        function mark(slot, link) { return sprintf("0x5%05x%02x", slot, link ? link : 255) }
        function deal(chain, modulus, entries) {
            print "add rule " table " " chain " ct mark set numgen inc mod " modulus \
                " map { " substr(entries, 3) " } return"
        }
        BEGIN {
            for (n = split(dead, list, ","); n; n--) is_dead[list[n]] = 1
            while ((getline < (state "/held")) > 0) held[$1] = $2
        }
        /^(#|$)/ { next }
        $1 == "fallback" { fallback[$2] = $0; services = $2; next }
        # The plan for these very links, or else the one for the first of them.
        $1 == dead || ($1 == list[1] && !($2 in exact)) { plan[$2] = $0 }
        $1 == dead { exact[$2] = 1 }
        END {
            print "flush map " table " link_of_slot"
            print "flush set " table " in_place"
            print "flush set " table " refused"
            for (service = 1; service <= services; service++) {
                refuge = 0
                for (n = split(fallback[service], words); n > 2; n--)
                    if (!(words[n] in is_dead)) refuge = words[n]
                slots = split(plan[service], words) - 2
                all = first = ""
                waiting = 0
                for (n = 0; n < slots; n++) {
                    link = (words[n + 3] in is_dead) ? refuge : words[n + 3] + 0
                    own = mark(++slot, link)
                    all = all ", " n " : " own
                    printf "add element %s link_of_slot { 0x5%05x00 : %s }\n", table, slot, mark(0, link)
                    print "add element " table " in_place { " own " }"
                    # Connections that are ended come back at once, and are due the slots they left.
                    if (slot in held && (link ? link != held[slot] : !held[slot])) {
                        first = first ", " waiting++ " : " own
                        moved += link && held[slot] && service < services
                    }
                    print slot, (link ? link : held[slot] + 0) > (state "/held.new")
                }
                print "flush chain " table " service_" service
                if (waiting) deal("service_" service, 2147483647, first)
                deal("service_" service, slots, all)
            }
            print moved + 0 > (state "/moved")
        }' plans.conf >"$STATE/plan.nft"
    shape "$1"
    cat ${2:+"$2"} "$STATE/plan.nft" | nft -f -
    mv "$STATE/held.new" "$STATE/held"
    echo "$1" >"$STATE/dead"
    echo "plan installed; dead links: $1; slots moved: $(cat "$STATE/moved")"
}

remove_rules() {
    links | while read -r link table _; do
        while ip rule del priority $((PRIORITY + link)) table "$table" 2>/dev/null; do :; done
        ip route flush table "$table" 2>/dev/null || :
    done
}

add_rule() {
    ip rule add "$@" 2>/dev/null || ip rule show "$@" | grep -q .
}

apply() {
    mkdir -p "$STATE"
    dead=
    while read -r link table device via _; do
        ip route replace unreachable default metric 9999 table "$table"
        add_rule priority $((PRIORITY + link)) fwmark $((0x50000000 + link)) table "$table"
        add_rule priority $((PRIORITY + link)) oif "$device" table "$table"
        has_carrier "$device" && route "$table" "$device" "$via" || dead=$dead,$link
        if grep -qsx 1 "/proc/sys/net/ipv4/conf/$device/rp_filter" /proc/sys/net/ipv4/conf/all/rp_filter; then
            echo "warning: strict rp_filter may drop replies on $device; set it to 2" >&2
        fi
    done <<LINKS
$(links)
LINKS
    rm -f "$STATE/held"
    dead=${dead#,}
    switch_to "${dead:-none}" ruleset.nft
    if [ "$(cat $FORWARDING)" = 0 ]; then
        echo 1 >$FORWARDING
        : >"$STATE/forwarding"
    fi
}

remove() {
    printf 'table %s\ndelete table %s\n' "$TABLE" "$TABLE" | nft -f -
    remove_rules
    unshape
    if [ -e "$STATE/forwarding" ]; then echo 0 >$FORWARDING; fi
    for file in dead held held.new moved plan.nft forwarding; do rm -f "$STATE/$file"; done
    rm -f "$STATE"/silent.*
    rmdir "$STATE" 2>/dev/null || :
}

# probe LINK DEVICE TARGET PAUSE INTERVAL PATIENCE RETRY DEEP: marks a link silent while pings go
# unanswered. The mark is an empty file at first, and has a line once the longer wait is over too.
probe() {
    while kill -0 $$ 2>/dev/null && [ -e "$STATE/dead" ]; do
        if [ -e "$STATE/silent.$1" ]; then every=$7 limit=$8 mark=sure; else every=$5 limit=$6 mark=; fi
        if ! has_carrier "$2"; then
            # A carrier that returns proves nothing, until a ping is answered.
            if [ -e "$STATE/dead" ]; then : >>"$STATE/silent.$1"; fi
            sleep 0.1
        elif ping -n -q -s 0 -c 1 -i "$every" -w "$limit" -I "$2" "$3" >/dev/null 2>&1; then
            rm -f "$STATE/silent.$1"
            sleep "$4"
        else
            if [ -e "$STATE/dead" ]; then printf %s "$mark" >"$STATE/silent.$1"; fi
            sleep 0.1
        fi
    done
}

# count_arrivals: sets $quiet to the turns since a packet came in by $device.
count_arrivals() {
    eval "counted=\$counted_$link quiet=\$quiet_$link"
    quiet=$((quiet + 1))
    while read -r name _ packets _; do
        if [ "$name" = "$device:" ] && [ "$packets" != "$counted" ]; then counted=$packets quiet=0; fi
    done </proc/net/dev
    eval "counted_$link=$counted quiet_$link=$quiet"
}

# another_is_live: whether the plan has a link besides $link, that has not died in this turn.
another_is_live() {
    for other in $numbers; do
        case ,$link,$before,$dead, in *,$other,*) ;; *) return 0 ;; esac
    done
    return 1
}

watch() {
    [ -e "$STATE/dead" ] || apply
    rm -f "$STATE"/silent.*
    probes='' numbers='' suspect=''
    trap 'kill $probes 2>/dev/null || :' EXIT
    trap 'exit 0' HUP INT TERM
    while read -r link _ device _ target pause interval patience retry deep; do
        if [ "$target" != - ]; then
            probe "$link" "$device" "$target" "$pause" "$interval" "$patience" "$retry" "$deep" &
            probes="$probes $!"
        fi
        eval "held_$link=0 hold_$link=4 counted_$link=0 quiet_$link=0"
        numbers="$numbers $link"
    done <<LINKS
$(links)
LINKS
    listed=$(links)
    echo watching
    while { read -r before <"$STATE/dead"; } 2>/dev/null; do
        dead=
        while read -r link table device via _; do
            check_link
        done <<LINKS
$listed
LINKS
        dead=${dead#,}
        if [ "${dead:-none}" != "$before" ] && [ -e "$STATE/dead" ]; then switch_to "${dead:-none}"; fi
        sleep 0.1
    done
}

# must_wait: whether $link is still to be held out. It is not, if no other link works.
must_wait() {
    [ "$held" -lt $((hold / 2)) ] && [ -z "$suspect" ] && another_is_live
}

# Adds $link to $dead, or not. One that returns is held out for some turns, twice as many after
# each failure, and those fade again while it works. $held counts its turns on hold from 1 up, and
# its turns in use from 0 down: after 600 of those, its failures are forgotten.
check_link() {
    eval "held=\$held_$link hold=\$hold_$link"
    case ,$before, in *,$link,*) was=dead ;; *) was=live ;; esac
    fault=
    count_arrivals
    if ! has_carrier "$device"; then
        fault='carrier lost'
    elif [ -e "$STATE/silent.$link" ]; then
        fault='probes lost'
        # While traffic arrives, the pings may only be stuck in a full queue.
        if [ $was = live ] && [ "$quiet" -lt 5 ] && [ ! -s "$STATE/silent.$link" ]; then fault=; fi
    fi
    # The last link is kept though it is silent: its traffic has nowhere better to go.
    if [ "$fault" = 'probes lost' ] && [ $was = live ] && ! another_is_live; then
        [ "$suspect" = "$link" ] || echo "link $link suspect: $fault"
        suspect=$link fault=
    elif [ "$suspect" = "$link" ]; then
        [ -n "$fault" ] || echo "link $link up: answered again"
        suspect=
    fi
    if [ -n "$fault" ]; then
        if [ $was = live ] || [ "$held" -gt 0 ]; then
            echo "link $link down: $fault"
            hold=$((hold < 150 ? hold * 2 : 300))
        fi
        held=0 dead=$dead,$link
        # Its route may be gone with its device, and the pings need one.
        route "$table" "$device" "$via" 2>/dev/null || :
    elif [ $was = live ]; then
        held=$((held - 1))
        if [ $held -le -600 ]; then held=0 hold=4; fi
    elif must_wait || ! route "$table" "$device" "$via"; then
        [ "$held" -gt 0 ] || echo "link $link held: working again"
        held=$((held > 0 ? held + 1 : 1)) dead=$dead,$link
    else
        held=0
        echo "link $link up: stayed up"
    fi
    eval "held_$link=$held hold_$link=$hold"
}

case ${1:-} in
apply | watch | remove) "$1" ;;
*)
    echo "usage: $0 apply | watch | remove" >&2
    exit 2
    ;;
esac
