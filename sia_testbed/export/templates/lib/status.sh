# shellcheck shell=sh
# `gateway.sh status`. Its exit code is 0 if the gateway is applied and its table is in place.

show_status() {
    [ -e "$STATE/slots" ] || die "the gateway is not applied"
    take_turn
    count_bytes
    if watcher_runs; then
        echo "The watcher is running."
    else
        echo "No watcher is running, so the links are shown as they last were."
    fi
    read_clock
    for map in tcp_slots other_slots; do nft list map "$TABLE" $map 2>/dev/null || true; done |
        awk -v now="$NOW" -f lib/status.awk part=names "$CONFIG/names.conf" \
            part=survey "$STATE/survey" part=states "$STATE/states" part=usage "$STATE/usage" \
            part=slots "$STATE/slots" part=connections -
    table_is_intact || die "the nftables table is missing or changed; apply puts it back"
}
