# Prints the nft commands that install the plan for the `dead` links, such as "1,3" or "none".
# Reads plans.conf and the survey. Writes "SLOT SERVICE LINK" to the file `slots`, with 0 for shed.

function link_mark(link) { return sprintf("0x%x000000", 64 + link) }

function add(name, element) { elements[name, ++size[name]] = element }

function fill(kind, name,    n) {
    print "flush", kind, table, name
    if (!size[name]) return
    printf "add element %s %s {", table, name
    for (n = 1; n <= size[name]; n++) printf " %s,", elements[name, n]
    print " }"
}

# The first of a service's links that is alive, for failures that no plan foresaw.
function fall_back(service,    words, count, n) {
    count = split(fallback[service], words)
    for (n = 3; n <= count; n++) if (!(words[n] in is_dead)) return words[n] + 0
    return 0
}

function place(service,    words, count, n, link) {
    count = split(plan[service], words)
    for (n = 3; n <= count; n++) {
        link = (words[n] in is_dead) ? fall_back(service) : words[n] + 0
        print ++slot, service, link > slots
        if (!link) add("shed", slot)
        if (link) add("link_of_slot", slot " : " link_mark(link))
        if (link) add("in_place", slot " . " link_mark(link))
    }
}

function is_private(network) {
    return network ~ /^(10|192\.168|172\.(1[6-9]|2[0-9]|3[01])|100\.(6[4-9]|[7-9][0-9]|1[01][0-9]|12[0-7]))\./
}

BEGIN { for (n = split(dead, list, ","); n; n--) is_dead[list[n]] = 1 }

/^(#|$)/ { next }

$1 == "address" { add("own_addresses", $2) }
$1 == "attached" { add("attached", $2); add("nearby", $2) }
# The owner's route holds while its link lives. To a private network, no other link leads anyway.
$1 == "routed" && (!($3 in is_dead) || is_private($2)) { add("nearby", $2) }
$1 == "bare" && guarded { add("guarded", "\"" $2 "\"") }
$1 == "link" {
    link = $2; device = "\"" $4 "\""; hop = $7; check = $8
    if (guarded) add("guarded", device)
    if (check == "-" || check == hop) add("checked_at_hop", device)
    if (link in is_dead) add("dead", link_mark(link))
}

$1 == "fallback" { fallback[$2] = $0; services = $2 }
# The plan for these very links, or else the one for the first of them.
$1 == dead { plan[$2] = $0; exact[$2] = 1 }
$1 == list[1] && !($2 in exact) { plan[$2] = $0 }

END {
    for (service = 1; service <= services; service++) place(service)
    fill("map", "link_of_slot")
    count = split("in_place shed dead attached nearby own_addresses guarded checked_at_hop rushing_out rushing_in", sets)
    for (n = 1; n <= count; n++) fill("set", sets[n])
}
