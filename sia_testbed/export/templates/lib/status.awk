# The text of `gateway.sh status`. Reads names.conf, the state's files, and nft's listing of the
# connections; `part` names the one in hand. `now` is in milliseconds.

function size(bytes) {
    if (bytes >= 1e9) return sprintf("%.2f GB", bytes / 1e9)
    if (bytes >= 1e6) return sprintf("%.1f MB", bytes / 1e6)
    return sprintf("%.1f kB", bytes / 1e3)
}

function duration(milliseconds,    seconds) {
    seconds = milliseconds / 1000
    if (seconds >= 2 * 86400) return sprintf("%.0f days", seconds / 86400)
    if (seconds >= 3600) return sprintf("%.0f h", seconds / 3600)
    if (seconds >= 120) return sprintf("%.0f min", seconds / 60)
    return sprintf("%.0f s", seconds)
}

# The line without its first words.
function rest(words,    text) {
    for (text = $0; words; words--) sub(/^[^ ]+ /, "", text)
    return text
}

function show_link(link,    used) {
    print "\nlink " link " " link_name[link] " is " state[link] " (" cause[link] ", " \
        duration(now - since[link]) " ago)"
    print "  " way[link]
    used = "  " size(bytes[link]) " in " duration(now - counted_since[link])
    if (!quota[link]) print used "; no quota"
    else printf "%s: %.1f%% of its quota of %s in %s\n", used, 100 * bytes[link] / quota[link],
        size(quota[link]), duration(days[link] * 86400000)
}

function show_service(service,    link, where) {
    print "\n" (service in service_name ? "service " service_name[service] : "all other traffic")
    for (link = 1; link <= links + 1; link++) {
        where = link > links ? 0 : link # what is shed comes last
        if (!planned[service, where]) continue
        printf "  %s: %d open", (where ? link_name[where] " (" device[where] ")" : "shed"), open[service, where]
        print (service in service_name ? ", " planned[service, where] " planned" : "")
    }
}

part == "names" && $1 == "link" { quota[$2] = $3 + 0; days[$2] = $4; link_name[$2] = rest(4) }
part == "names" && $1 == "service" { service_name[$2] = rest(2) }
part == "survey" && $1 == "link" {
    links = $2
    device[$2] = $4
    way[$2] = "device " $4 ", address " $6 ", next hop " $7
}
part == "states" { state[$1] = $2; since[$1] = $3; cause[$1] = rest(7) }
part == "usage" { bytes[$1] = $2; counted_since[$1] = $3 }
part == "slots" { services = $2; planned[$2, $3]++; share_of[sprintf("0x%08x", $1)] = $2 SUBSEP $3 }
part == "connections" {
    for (n = 2; n <= NF; n++) if ($(n - 1) == ":") open[share_of[substr($n, 1, 10)]]++
}

END {
    for (link = 1; link <= links; link++) show_link(link)
    for (service = 1; service <= services; service++) show_service(service)
}
