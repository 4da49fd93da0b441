# Reads a set of devices as nft lists it, and prints for how many milliseconds `device` has not been
# put into it; or nothing, if it has expired.

# Such as "58s992ms".
function milliseconds(text,    total) {
    if (match(text, /^[0-9]+s/)) total = 1000 * substr(text, 1, RLENGTH - 1)
    if (match(text, /[0-9]+ms/)) total += substr(text, RSTART, RLENGTH - 2)
    return total
}

$1 == "timeout" { timeout = milliseconds($2) }
{
    for (n = 1; n < NF; n++) {
        if ($n ~ /^"/) owner = $n
        if ($n == "expires" && owner == "\"" device "\"") print timeout - milliseconds($(n + 1))
    }
}
