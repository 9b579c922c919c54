#!/bin/sh
# Install or upgrade rejuv from this source tree as a system service, and start it.
# The configuration and the state are left as they are.
set -eu
umask 022

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
python=${PYTHON:-python3}
prefix=/opt/rejuv
rules=/etc/polkit-1/rules.d

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

[ $# -eq 0 ] || fail "takes no arguments; set PYTHON to choose the interpreter"
[ "$(id -u)" -eq 0 ] || fail "must be run as root"
[ -d /run/systemd/system ] || fail "this system is not running systemd"

if [ ! -x $prefix/bin/pip ]; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "needs Python 3.11 or later; set PYTHON to one"
    "$python" -m venv $prefix || fail "needs Python's venv module (Debian: python3-venv)"
fi
$prefix/bin/pip install --quiet --disable-pip-version-check \
    --constraint "$here/../constraints.txt" "$here/.."
ln -sf $prefix/bin/rejuv /usr/local/bin/rejuv

install -D -m 644 "$here/rejuv.sysusers" /etc/sysusers.d/rejuv.conf
systemd-sysusers /etc/sysusers.d/rejuv.conf
install -d -m 2750 -g rejuv /etc/rejuv /etc/rejuv/conf.d
[ -e /etc/rejuv/rejuv.toml ] || install -m 640 -g rejuv "$here/rejuv.toml" /etc/rejuv/rejuv.toml

# This also stops an upgrade short of restarting the agent on a configuration that it refuses.
rule=$($prefix/bin/rejuv check --polkit)
if [ -d $rules ]; then
    printf '%s\n' "$rule" > $rules/50-rejuv.rules
else
    echo "install.sh: polkit is not installed, so rejuv can advise but not restart units" >&2
fi

install -m 644 "$here/rejuv.service" /etc/systemd/system/rejuv.service
systemctl daemon-reload
systemctl enable --quiet rejuv.service
systemctl restart rejuv.service || fail "the agent did not start; see journalctl -u rejuv"
echo "rejuv is running. Add targets to /etc/rejuv/rejuv.toml, then: systemctl reload rejuv"
