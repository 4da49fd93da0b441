# shellcheck shell=sh
# The queues of queues.conf, if there is one. The state has "shaped.DEVICE", with the plan that the
# device is shaped for, and "qdisc.DEVICE", with what it had before.

root_qdisc() { tc qdisc show dev "$1" root 2>/dev/null || true; }

is_shaped() {
    [ -e "$STATE/shaped.$1" ] || return 1
    case $(root_qdisc "$1") in "qdisc htb 1: root"*) ;; *) return 1 ;; esac
}

# clear_qdisc DEVICE: notes what is there, unless that is the kernel's default, whose handle is 0.
clear_qdisc() (
    present=$(root_qdisc "$1")
    case $present in "qdisc "*" 0: root"*) return 0 ;; esac
    warn "the queues take the place of this on $1: $present"
    store "qdisc.$1" "$present"
    tc qdisc delete dev "$1" root
)

# shape_link LINK DEVICE PLAN
shape_link() (
    new=0
    if ! is_shaped "$2"; then
        clear_qdisc "$2"
        store "shaped.$2" unfinished
        new=1
    fi
    [ "$(stored "shaped.$2")" != "$3" ] || return 0
    awk -v link="$1" -v on="dev $2" -v plan="$3" -v new=$new '
        $2 != link { next }
        $1 == "framing" && new {
            print "qdisc replace", on, "root handle 1:", ($3 ? "stab overhead " $3 : ""), "htb default 3"
        }
        $1 == plan {
            print "class replace", on, "parent 1:" ($3 == "1" ? "" : "1"), "classid 1:" $3,
                "htb rate", $4 "bit", "burst", $5, "ceil", $6 "bit", "cburst", $7, "prio", $8, "quantum 1514"
            if ($3 != "1") print "qdisc replace", on, "parent 1:" $3, "handle", $3 ":", "bfifo limit", $9
        }' "$CONFIG/queues.conf" | tc -batch -
    store "shaped.$2" "$3"
)

# shape DEAD: gives each live link the queues of the plan for those links.
shape() (
    [ -e "$CONFIG/queues.conf" ] || return 0
    # The plan for these very links, or else for the first of them.
    if grep -q "^$1 " "$CONFIG/queues.conf"; then plan=$1; else plan=${1%%,*}; fi
    while read -r kind link _ device _; do
        [ "$kind" = link ] || continue
        case ,$1, in *,"$link",*) continue ;; esac # it is dead
        shape_link "$link" "$device" "$plan"
    done <"$STATE/survey"
)

# restore_qdisc DEVICE: from what tc printed, which tc mostly takes back. Classes are not noted.
restore_qdisc() {
    awk -v device="$1" '{
        sub(/ root( refcnt [0-9]+)?/, ""); sub(/ direct_packets_stat [0-9]+/, "")
        for (n = 4; n <= NF; n++) if ($n ~ /^[0-9]+p$/) $n += 0
        $1 = "qdisc replace dev " device " root handle " $3; $3 = ""
        print
    }' "$STATE/qdisc.$1" | tc -batch - || warn "$1 did not get this back: $(stored "qdisc.$1")"
}

unshape() (
    for note in "$STATE"/shaped.*; do
        [ -e "$note" ] || continue
        device=${note#"$STATE"/shaped.}
        if is_shaped "$device"; then tc qdisc delete dev "$device" root; fi
        if [ -e "$STATE/qdisc.$device" ]; then restore_qdisc "$device"; fi
        rm -f "$note" "$STATE/qdisc.$device"
    done
)
