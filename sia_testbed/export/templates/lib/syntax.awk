# Checks routes.conf and pings.conf, which people edit. Prints each mistake, and then exits with 1.

function wrong(what) {
    print FILENAME ":" FNR ": " what
    mistakes++
}

function is_address(text,    bytes, n) {
    if (text !~ /^[0-9]+\.[0-9]+\.[0-9]+\.[0-9]+$/) return 0
    for (n = split(text, bytes, "."); n; n--) if (bytes[n] + 0 > 255) return 0
    return 1
}

/\r/ { wrong("the line ends as on Windows; save the file with Unix line ends"); exit }
/^#/ || !NF { next }
!/^[1-9][0-9]* / { wrong("a line must start with its link's number"); next }

FILENAME == "routes.conf" {
    if (NF != 5) { wrong("give link, table, device, via and check; commas part addresses"); next }
    if ($1 != ++links) wrong("this must be link " links)
    if ($2 !~ /^[1-9][0-9]*$/ || $2 + 0 < 256 || table[$2]++) wrong($2 " is no routing table of its own")
    if ($3 !~ /^[A-Za-z0-9_][A-Za-z0-9_.-]*$/) wrong($3 " is no device")
    if ($4 != "-" && !is_address($4)) wrong($4 " is no IPv4 address")
    if ($5 != "-") for (n = split($5, checks, ","); n; n--)
        if (!is_address(checks[n])) wrong(checks[n] " is no IPv4 address")
}

FILENAME == "pings.conf" {
    timed[$1] = 1
    if (NF != 10 || $2 !~ /^(yes|no)$/) { wrong("give link, yes or no, and eight numbers"); next }
    for (n = 3; n <= NF; n++) if ($n !~ /^[1-9][0-9]*$/) wrong($n " is no whole number above 0")
}

END {
    for (link = 1; link <= links && !mistakes; link++)
        if (!(link in timed)) wrong("link " link " has no line")
    exit mistakes > 0
}
