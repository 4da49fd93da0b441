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

# Sets need[1..4] to what so many slots of a service take of a link: up, down, pps and quota.
# The line is "takes SERVICE SPLIT DUTY", and then "UP DOWN PPS" for each link.
function measure(service, link, count,    words, n) {
    split(takes[service], words)
    for (n = 1; n <= 3; n++) need[n] = count * words[3 * link + 1 + n]
    need[4] = (need[1] + need[2]) * words[4]
}

function book(service, link, count,    n) {
    measure(service, link, count)
    for (n = 1; n <= 4; n++) used[link, n] += need[n]
}

# The mean Mbit/s that the slots would add beyond the link's quota, or DROPS if they do not fit.
# The line is "room LINK UP DOWN PPS QUOTA".
function shortage(service, link, count,    words, n, over) {
    measure(service, link, count)
    split(room[link], words)
    for (n = 1; n <= 4; n++) {
        over = used[link, n] + need[n] - words[n + 2] * (1 + 1e-9)
        if (need[n] && words[n + 2] + 0 && over > 0)
            return n < 4 ? DROPS : over < need[n] ? over : need[n]
    }
    return 0
}

# For failures that no plan foresaw: the first of a service's live links with the least shortage.
function fall_back(service, count,    words, last, n, own, least, best) {
    last = split(fallback[service], words)
    for (n = 3; n <= last; n++) {
        if (words[n] in is_dead) continue
        own = shortage(service, words[n], count)
        if (!best || own < least) { best = words[n] + 0; least = own }
        if (!least) break
    }
    if (best) book(service, best, count)
    return best + 0
}

# Books the slots that stay on their links, and counts those whose link is dead.
function book_plan(service,    words, count, n) {
    count = split(plan[service], words)
    for (n = 3; n <= count; n++) {
        if (words[n] in is_dead) stranded[service]++
        else if (words[n] + 0) book(service, words[n], 1)
    }
}

# Gives each of a service's slots a live link, unless that is done.
function choose(service,    words, count, n, link, together) {
    if (service in chosen) return
    chosen[service] = 1
    if (stranded[service] && (service in unsplit)) together = fall_back(service, stranded[service])
    count = split(plan[service], words)
    for (n = 3; n <= count; n++) {
        link = words[n] + 0
        if (link in is_dead) link = together ? together : fall_back(service, 1)
        link_of[service, n - 2] = link
    }
}

function place(service,    n, link) {
    choose(service)
    for (n = 1; (service, n) in link_of; n++) {
        link = link_of[service, n]
        print ++slot, service, link > slots
        if (!link) add("shed", slot)
        if (link) add("link_of_slot", slot " : " link_mark(link))
        if (link) add("in_place", slot " . " link_mark(link))
    }
}

function is_private(network) {
    return network ~ /^(10|192\.168|172\.(1[6-9]|2[0-9]|3[01])|100\.(6[4-9]|[7-9][0-9]|1[01][0-9]|12[0-7]))\./
}

BEGIN {
    DROPS = 1e9 # more than any excess
    for (n = split(dead, list, ","); n; n--) is_dead[list[n]] = 1
}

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
$1 == "room" { room[$2] = $0 }
$1 == "takes" { takes[$2] = $0; in_turn[++turns] = $2; if (!$3) unsplit[$2] = 1 }
# The plan for these very links, or else the one for the first of them.
$1 == dead { plan[$2] = $0; exact[$2] = 1 }
$1 == list[1] && !($2 in exact) { plan[$2] = $0 }

END {
    if (!(1 in exact)) for (service = 1; service <= services; service++) book_plan(service)
    for (n = 1; n <= turns; n++) choose(in_turn[n])
    for (service = 1; service <= services; service++) place(service)
    fill("map", "link_of_slot")
    count = split("in_place shed dead attached nearby own_addresses guarded checked_at_hop rushing_out rushing_in", sets)
    for (n = 1; n <= count; n++) fill("set", sets[n])
}
