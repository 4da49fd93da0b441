# shellcheck shell=sh
# Routing: a table for each link, a way round the main table's default, and the rules to them.

RULES=32765       # just before the main table, so that all of the owner's rules come first
DETOUR=20859      # has a route only while the main table's default leads to a dead link
LAST_RULE=32768   # after the main table,
LAST_RESORT=20860 # for when that has no default route at all

# Writes the survey: see survey.awk.
survey() (
    ip -oneline link show >"$STATE/seen.links"
    ip -oneline -4 address show >"$STATE/seen.addresses"
    ip -oneline -4 -Numeric route show table all >"$STATE/seen.routes"
    true >>"$STATE/survey"
    found=$(awk -f lib/survey.awk part=config "$CONFIG/routes.conf" part=last "$STATE/survey" \
        part=links "$STATE/seen.links" part=addresses "$STATE/seen.addresses" \
        part=routes "$STATE/seen.routes")
    store survey "$found"
)

# default_route TABLE DEVICE HOP: the arguments for `ip route replace`.
default_route() {
    if [ "$3" = - ]; then
        echo "default dev $2 table $1 protocol $PROTOCOL"
    else
        echo "default via $3 dev $2 onlink table $1 protocol $PROTOCOL"
    fi
}

# Gives each link that has no fault its route. The kernel deletes it with the device's address.
# A link whose route is refused is noted in "unrouted", and must not hold up the others.
route_links() (
    true >"$STATE/unrouted"
    while read -r kind link table device _ address hop _ routed fault; do
        [ "$kind $fault" = 'link -' ] || continue
        loosen_rp_filter "$device"
        [ "$routed" = no ] || continue
        if echo "route replace $(default_route "$table" "$device" "$hop")" | ip -batch -; then
            echo "link $link routed: by $device, from $address, next hop $hop"
        else
            echo "$link" >>"$STATE/unrouted"
        fi
    done <"$STATE/survey"
)

# route_the_rest DEAD: for what the plan does not steer, such as this box's own other traffic.
# Replacing a route by its like does nothing, and wakes nobody.
route_the_rest() (
    detour=$(awk -v dead="$1" -f lib/detour.awk "$CONFIG/plans.conf" "$STATE/survey")
    read -r needed device hop <<WAY
$detour
WAY
    {
        # Without these, a link that has lost its route would leak its traffic to another.
        rows "$CONFIG/routes.conf" | while read -r _ table _; do
            echo "route replace unreachable default metric 9999 table $table protocol $PROTOCOL"
        done
        if [ "$needed" = needed ]; then
            echo "route replace $(default_route $DETOUR "$device" "$hop")"
        else
            echo "route replace throw default table $DETOUR protocol $PROTOCOL"
        fi
        [ -z "$device" ] || echo "route replace $(default_route $LAST_RESORT "$device" "$hop")"
        # Behind that, so that the table is not empty for a moment if that device goes.
        while read -r kind link _ device _ _ hop _ _ fault; do
            if [ "$kind $fault" != 'link -' ] || grep -qx "$link" "$STATE/unrouted"; then continue; fi
            echo "route replace $(default_route $LAST_RESORT "$device" "$hop") metric $link"
        done <"$STATE/survey"
    } | ip -force -batch -
)

# Rules of one priority are tried in the order in which they were added.
wanted_rules() {
    but_default='table main suppress_prefixlength 0' # every route there but the default
    # A socket that is bound to a device, such as ping's, keeps to it.
    rows "$CONFIG/routes.conf" | while read -r _ table device _; do
        echo "priority $RULES oif $device $but_default"
        echo "priority $RULES oif $device table $table"
    done
    # The marks of ruleset.nft.
    echo "priority $RULES fwmark 0x40000000/0xff000000 blackhole"
    rows "$CONFIG/routes.conf" | while read -r link table _; do
        printf 'priority %s fwmark 0x%x000000/0xff000000 table %s\n' $RULES $((0x40 + link)) "$table"
    done
    echo "priority $RULES $but_default"
    echo "priority $RULES table $DETOUR"
    echo "priority $LAST_RULE table $LAST_RESORT"
}

# Ours, and any that has been added behind them at their priority.
present_rules() {
    ip -4 -Numeric rule show | awk -v priority="$RULES:" -v protocol="$PROTOCOL" '
        { sub(/ \[detached\]/, "") }
        $(NF - 1) == "proto" && $NF == protocol { seen = 1; print; next }
        seen && $1 == priority'
}

rule_deletions() {
    present_rules | awk -v protocol="$PROTOCOL" '$NF == protocol { print "rule delete protocol", $NF }'
}

install_rules() (
    installed=$(stored rules)
    if [ -n "$installed" ] && [ "$(present_rules)" = "$installed" ]; then return 0; fi
    commands=$(rule_deletions && wanted_rules | while read -r rule; do
        echo "rule add $rule protocol $PROTOCOL"
    done)
    echo "$commands" | ip -4 -batch -
    store rules "$(present_rules)"
    [ -z "$installed" ] || echo "routing rules put back"
)

remove_routes() (
    commands=$(rule_deletions)
    echo "$commands" | ip -4 -batch -
    ip -4 route flush table all protocol "$PROTOCOL"
)
