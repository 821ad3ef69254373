#!/bin/sh
# Usage: unpack-debian.sh DIRECTORY SUITE PACKAGE...
# Unpacks packages of any Debian suite under DIRECTORY, with all that they depend
# on, and installs nothing. The database's programs then run on that suite's libc.
set -eu

root=${1:?usage: unpack-debian.sh DIRECTORY SUITE PACKAGE...}
suite=$2
shift 2

keyring=/usr/share/keyrings/debian-archive-keyring.gpg
[ -e "$keyring" ] || "$(dirname "$0")/apt-install.sh" debian-archive-keyring

# shellcheck disable=SC2016 # the field is apt's, not the shell's
mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/$' || true)}
if [ -z "$mirror" ]; then
	echo "apt knows no Debian mirror here. Name one in DEBIAN_MIRROR." >&2
	exit 1
fi

# An apt of its own, which believes that nothing is installed.
work=$root.partial
rm -rf "$work"
mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial" "$work/root"
touch "$work/apt/status"
echo "deb [signed-by=$keyring] $mirror $suite main" >"$work/apt/sources.list"
cat >"$work/apt/conf" <<CONF
Dir::State "$work/apt";
Dir::State::status "$work/apt/status";
Dir::Cache "$work/apt";
Dir::Etc::SourceList "$work/apt/sources.list";
Dir::Etc::SourceParts "/dev/null";
Acquire::Languages "none";
Acquire::Retries "3";
APT::Install-Recommends "false";
APT::Sandbox::User "$(id -un)";
CONF
echo "Unpacking $* from Debian $suite under $root" >&2
apt-get -c "$work/apt/conf" -qq --error-on=any update >&2
apt-get -c "$work/apt/conf" -qq --download-only install "$@" >&2
find "$work/apt/archives" -name '*.deb' -exec dpkg-deb --extract {} "$work/root" \;

# Each program gives way to a script that starts it under the suite's own loader.
cd "$work/root"
loader=$(find usr/lib/*-linux-gnu* -maxdepth 1 -name 'ld-linux*.so.*' | head -n 1)
mkdir programs
for program in usr/sbin/mysqld usr/sbin/mariadbd usr/bin/mysql* usr/bin/mariadb* usr/bin/my_print_defaults usr/bin/resolveip; do
	if [ -L "$program" ] || [ "$(head -c 4 "$program" 2>/dev/null | tail -c 3)" != ELF ]; then
		continue
	fi
	mv "$program" programs/
	cat >"$program" <<WRAPPER
#!/bin/sh
root=\$(dirname "\$(readlink -f "\$0")")/../..
exec "\$root/$loader" --library-path "\$root/${loader%/*}:\$root/usr/lib/mysql/private" "\$root/programs/${program##*/}" "\$@"
WRAPPER
	chmod +x "$program"
done

cd /
rm -rf "$root"
mv "$work/root" "$root"
rm -rf "$work"
