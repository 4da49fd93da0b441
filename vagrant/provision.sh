#!/usr/bin/env bash
# Provisions the VM, as root, with the checkout at /vagrant.
set -euo pipefail

# Outside the shared folder, which is slow and may not allow links.
export SIA_VENV=/opt/sia-testbed
mkdir -p "$SIA_VENV"
chown -R vagrant: "$SIA_VENV" # scripts/build-box installs it before the user's id is known
runuser -u vagrant -- bash /vagrant/scripts/setup
ln -sf "$SIA_VENV"/bin/{sia-testbed,mn} /usr/local/bin/

cat >/etc/profile.d/sia-testbed.sh <<PROFILE
export SIA_VENV=$SIA_VENV
cd /vagrant
PROFILE
[[ -e /vagrant/topology.py ]] || runuser -u vagrant -- "$SIA_VENV/bin/sia-testbed" init --out /vagrant/topology.py
