# Counts each link's bytes, both ways together. Reads names.conf, the survey, its own last counts
# and /proc/net/dev; `part` names the one in hand. Prints "LINK BYTES SINCE DEVICE_INDEX COUNTER".
# The count starts again with each period of the link's quota. `now` is in milliseconds.

BEGIN { CONVFMT = OFMT = "%.0f"; DAY = 86400000 }

part == "names" && $1 == "link" { period[$2] = $4 * DAY }
part == "survey" && $1 == "link" { links = $2; device[$2] = $4; number[$2] = $5 }
part == "last" { bytes[$1] = $2; since[$1] = $3; last_number[$1] = $4; last_counter[$1] = $5 }
part == "devices" && sub(/:/, " ") { counter[$1] = $2 + $10 }

END {
    for (link = 1; link <= links; link++) {
        count = counter[device[link]] + 0
        if (!(link in since)) since[link] = now
        else if (number[link] == last_number[link] && count >= last_counter[link])
            bytes[link] += count - last_counter[link]
        else bytes[link] += count # a device that was made again counts from 0
        while (period[link] && now - since[link] >= period[link]) {
            since[link] += period[link]
            bytes[link] = 0
        }
        print link, bytes[link] + 0, since[link], number[link], count
    }
}
