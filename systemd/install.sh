#!/bin/sh
# Install or upgrade rejuv from this source tree as a system service, and start it.
# It is for hosts that cannot use the Debian package. The configuration and
# the state are left as they are.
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
[ ! -d /usr/lib/rejuv ] || fail "the package rejuv is installed; upgrade that, or remove it first"

if [ ! -x $prefix/bin/pip ]; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "needs Python 3.11 or later; set PYTHON to one"
    "$python" -m venv $prefix || fail "needs Python's venv module (Debian: python3-venv)"
fi
# A link to the command of a package that has been removed.
[ ! -L $prefix/bin/rejuv ] || rm $prefix/bin/rejuv
$prefix/bin/pip install --quiet --disable-pip-version-check \
    --constraint "$here/../constraints.txt" "$here/.."
for file in bin/update-polkit-rule rejuv.service; do
    sed -e "s|/usr/bin/rejuv|$prefix/bin/rejuv|" -e "s|/usr/lib/rejuv|$prefix|" \
        -e '/^Documentation=/d' "$here/${file#bin/}" > $prefix/$file
done
chmod 755 $prefix/bin/update-polkit-rule
ln -sf $prefix/bin/rejuv /usr/local/bin/rejuv

install -D -m 644 "$here/rejuv.sysusers" /etc/sysusers.d/rejuv.conf
systemd-sysusers /etc/sysusers.d/rejuv.conf
install -d -m 2750 -g rejuv /etc/rejuv /etc/rejuv/conf.d
[ -e /etc/rejuv/rejuv.toml ] || install -m 640 -g rejuv "$here/rejuv.toml" /etc/rejuv/rejuv.toml

# This also stops an upgrade short of restarting the agent on a configuration that it refuses.
$prefix/bin/update-polkit-rule
[ -d $rules ] || echo "install.sh: without polkit, rejuv can advise but not restart units" >&2

install -m 644 $prefix/rejuv.service /etc/systemd/system/rejuv.service
systemctl daemon-reload
systemctl enable --force --quiet rejuv.service
systemctl restart rejuv.service || fail "the agent did not start; see journalctl -u rejuv"
echo "rejuv is running. See: sudo rejuv status"
