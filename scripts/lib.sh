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
    timeout --foreground -s KILL 1200 unshare --mount --pid --fork --kill-child sh -ec '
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

# copy_checkout FOLDER: copies the project as it is now, without what git ignores.
copy_checkout() {
    mkdir -p "$1"
    git ls-files -z --cached --others --exclude-standard | tar --null -T - -c | tar -x -C "$1"
}

# provision_root ROOT SUITE: makes a bare Debian there, unless an earlier call did, and provisions it
# as the VM is provisioned.
provision_root() {
    local root=$1
    install_packages debian-archive-keyring debootstrap git
    if [[ ! -e $root/.sia-testbed-root ]]; then
        [[ -z $(ls -A "$root" 2>/dev/null) ]] || { echo "$root is not empty" >&2; exit 2; }
        # All that a box has beyond a bare system: sudo, and a user who may use it. Debootstrap's
        # mounts end with its namespace, even if it is interrupted.
        timeout --foreground -s KILL 1800 unshare --mount --pid --fork --mount-proc --kill-child \
            debootstrap --force-check-gpg --variant=minbase --include=sudo "$2" "$root" >/dev/null
        chroot "$root" useradd --create-home --shell /bin/bash vagrant
        echo 'vagrant ALL=(ALL) NOPASSWD: ALL' >"$root/etc/sudoers.d/vagrant"
        # No daemon may start from a chroot.
        printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
        touch "$root/.sia-testbed-root"
    fi
    cp --remove-destination /etc/hosts /etc/resolv.conf "$root/etc/"
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"
    copy_checkout "$root/vagrant"
    chroot "$root" chown -R vagrant: /vagrant
    in_root "$root" bash /vagrant/vagrant/provision.sh
}

# provisioned ROOT: stops unless scripts/check-provision made that root.
provisioned() {
    [[ -e $1/.sia-testbed-root ]] || { echo "run scripts/check-provision $1 first" >&2; exit 2; }
}
