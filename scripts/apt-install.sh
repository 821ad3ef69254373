#!/bin/sh
# Usage: apt-install.sh PACKAGE...
# Installs Debian packages where that needs no password, and otherwise prints
# the command to run.
set -eu

if ! command -v apt-get >/dev/null; then
	echo "There is no apt-get here. Install your system's equivalent of: $*" >&2
	exit 1
fi

if [ "$(id -u)" -eq 0 ]; then
	as_root=
elif sudo -n true 2>/dev/null; then
	as_root="sudo -n"
else
	echo "Installing packages needs root. Run this, then try again:" >&2
	echo "  sudo sh -c 'apt-get update && apt-get install -y $*'" >&2
	exit 1
fi

echo "Installing with apt-get${as_root:+, through sudo}: $*" >&2
# One unreachable repository fails the update, though the others may be enough.
$as_root apt-get update -qq || echo "apt-get update failed; trying the package lists at hand." >&2
# A newly booted machine often holds the lock for its own upgrades.
$as_root env DEBIAN_FRONTEND=noninteractive \
	apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=120 "$@"
