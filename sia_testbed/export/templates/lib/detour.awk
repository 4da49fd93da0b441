# Where traffic goes that the main table cannot carry. Reads plans.conf and the survey, and prints
# "needed" or "spare", a device and its next hop; or nothing, if no link has a route.
# It is needed while the main table's default route leads to one of the `dead` links.

BEGIN { for (n = split(dead, list, ","); n; n--) is_dead[list[n]] = 1 }

$1 == "fallback" { cheapest_first = $0 } # the last is that of all other traffic
$1 == "default" { is_default[$2] = 1 }
$1 == "link" {
    link = $2; device = $4; hop = $7; fault = $10
    if (fault == "-") way[link] = device " " hop
    if (link in is_dead) dead_device[device] = 1
}

END {
    for (n = split(cheapest_first, links); n > 2; n--) {
        if (!(links[n] in way)) continue
        any = way[links[n]]
        if (!(links[n] in is_dead)) live = way[links[n]]
    }
    for (device in is_default) if (device in dead_device) needed = 1
    if (live != "") print (needed ? "needed" : "spare"), live
    else if (any != "") print "spare", any
}
