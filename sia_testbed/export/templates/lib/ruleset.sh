# shellcheck shell=sh
# The nftables table, and the plan in it. Each change is one transaction.

# Its chains and rules, without what comes and goes: the elements, and nft's comments on them.
present_table() {
    nft --stateless --terse list table "$TABLE" 2>/dev/null | awk '{ sub(/#.*/, "") } NF'
}

table_is_intact() { [ -e "$STATE/table" ] && [ "$(present_table)" = "$(stored table)" ]; }

# load_table PLAN. Open connections keep their marks, and so their links.
load_table() {
    { cat "$CONFIG/ruleset.nft" && echo "$1"; } | nft -f -
    [ ! -e "$STATE/table" ] || echo "nftables table put back"
    store table "$(present_table)"
}

# Counts the services' slots that have changed their link, and notes the last link of each.
slots_moved() {
    true >>"$STATE/last_links"
    awk -v notes="$STATE/new.last_links" '
        FILENAME ~ /last_links$/ { last[$1] = $2; next }
        {
            slot = $1; service = $2; link = $3
            print slot, (link ? link : last[slot] + 0) > notes
            if (link && last[slot] && link != last[slot]) moved[service]++
        }
        END {
            other_traffic = service # which comes last
            for (service = 1; service < other_traffic; service++) count += moved[service]
            print count + 0
        }
    ' "$STATE/last_links" "$STATE/slots"
    mv "$STATE/new.last_links" "$STATE/last_links"
}

# install_plan DEAD KIND: an "audit" trusts nothing that was installed before.
install_plan() (
    guarded=0
    if forwarding_is_ours; then guarded=1; fi
    plan=$(awk -v dead="$1" -v table="$TABLE" -v guarded=$guarded -v slots="$STATE/new.slots" \
        -f lib/plan.awk "$CONFIG/plans.conf" "$STATE/survey")
    if [ "$2" = audit ] && ! table_is_intact; then
        load_table "$plan"
    elif [ "$2" = audit ] || [ "$plan" != "$(stored plan)" ]; then
        echo "$plan" | nft -f - 2>/dev/null || load_table "$plan"
    else
        return 0
    fi
    mv "$STATE/new.slots" "$STATE/slots"
    if [ "$1" != "$(stored dead_links)" ]; then
        echo "plan installed; dead links: $1; slots moved: $(slots_moved)"
        store dead_links "$1"
    fi
    store plan "$plan"
)

# Naming the table first makes it, so that deleting it cannot fail.
remove_table() { printf 'table %s\ndelete table %s\n' "$TABLE" "$TABLE" | nft -f -; }
