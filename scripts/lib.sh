# shellcheck shell=bash
# Shared by the scripts beside it.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Not Debian or Ubuntu: install the equivalents of: $*" >&2
        return
    fi
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    # One unreachable source need not stop us; the install says so if it matters.
    as_root apt-get update -qq || true
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
        -o DPkg::Lock::Timeout=300 "${missing[@]}" >/dev/null
    # Installing the broker starts it, but the example runs a private one.
    if [[ " ${missing[*]} " == *" mosquitto "* && -d /run/systemd/system ]]; then
        as_root systemctl disable --quiet --now mosquitto
    fi
}

# Runs a command as this user if that can emulate, and otherwise under sudo.
emulating() {
    if "${SIA_VENV:-.venv}/bin/sia-testbed" doctor >/dev/null; then
        "$@"
    else
        as_root env "CI=${CI:-}" PYTHONDONTWRITEBYTECODE=1 "$@"
    fi
}

# in_root ROOT COMMAND...: runs a command in a Debian root; its mounts and processes end with it.
# The root is pivoted to, since Mininet cannot make its namespaces in a plain chroot.
in_root() {
    # shellcheck disable=SC2016
    timeout -s KILL 1200 unshare --mount --pid --fork --kill-child sh -ec '
        mount --bind "$0" "$0"
        mount -t proc proc "$0/proc"
        mount --rbind /sys "$0/sys"
        mount --rbind /dev "$0/dev"
        cd "$0"
        pivot_root . mnt
        umount -l /mnt
        exec env -i HOME=/root LANG=C.UTF-8 PIP_CERT=/etc/host-certificates.crt \
            PATH=/usr/local/bin:/usr/sbin:/usr/bin "$@"' "$@"
}

# provisioned ROOT: stops unless scripts/check-provision made that root.
provisioned() {
    [[ -e $1/.sia-testbed-root ]] || { echo "run scripts/check-provision $1 first" >&2; exit 2; }
}
