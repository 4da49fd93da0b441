# shellcheck shell=sh
# Installing the files of this folder, all or nothing, and taking everything away again.

# configuration FOLDER: the names of its files. A queues.conf may be left from an earlier export.
configuration() {
    echo routes.conf pings.conf plans.conf names.conf ruleset.nft
    if has_queues "$1"; then echo queues.conf; fi
}

# contents FOLDER
contents() {
    for file in $(configuration "$1"); do [ ! -e "$1/$file" ] || cat "$1/$file"; done
}

devices() { awk '/^[0-9]/ { print $1, $2, $3 }' "$1/routes.conf"; }

# use_files FOLDER: makes them the configuration, and forgets what was installed from others.
use_files() {
    unshape
    if [ -d "$CONFIG" ] && [ "$(devices "$1")" != "$(devices "$CONFIG")" ]; then
        remove_routes
        rm -f "$STATE/rules" "$STATE/states" "$STATE/usage" "$STATE"/report.*
    fi
    rm -rf "$CONFIG" "$STATE/table" "$STATE/survey" "$STATE/dead_links" "$STATE/last_links"
    mkdir "$CONFIG"
    for file in $(configuration "$1"); do cp "$1/$file" "$CONFIG"; done
}

# Forwarding goes first, since the table is what keeps strangers out.
undo() {
    restore_settings
    remove_table
    remove_routes
    unshape
    # By name, since SIA_STATE may be a folder that holds other things too.
    (
        cd "$STATE" || exit
        rm -rf config previous
        rm -f audit decision dead_links dismissed events last_links plan reports rules settings \
            slots states stop survey table unrouted usage woken answered.* helper.* lock.* new.* \
            paid.* pipe.* report.* seen.*
    )
    rmdir "$STATE" 2>/dev/null || true
}

# roll_back WATCHED
roll_back() {
    if [ -d "$STATE/previous" ]; then
        echo "error: apply failed; going back to what was applied before" >&2
        [ "$(contents "$STATE/previous")" = "$(contents "$CONFIG")" ] || use_files "$STATE/previous"
        converge "$1" audit
    else
        echo "error: apply failed; taking away what it had done" >&2
        undo
    fi
    exit 1
}

apply() (
    take_turn
    watched=0
    if watcher_runs; then watched=1; fi
    rm -rf "$STATE/previous"
    if [ -d "$CONFIG" ]; then cp -R "$CONFIG" "$STATE/previous"; fi

    trap 'roll_back $watched' EXIT
    trap 'exit 1' HUP INT TERM
    [ "$(contents .)" = "$(contents "$CONFIG")" ] || use_files .
    converge $watched audit
    trap - EXIT
    rm -rf "$STATE/previous"

    warn_of_firewalls
    tell_of_forwarding
)
