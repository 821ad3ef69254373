#!/bin/sh
# Usage: ensure-server.sh DIRECTORY [SERVER]
# Gets a server unless it is there, and prints the path of its binary. Without SERVER, that
# is the installed one. The others are kept under DIRECTORY, and install no service.
set -eu

cache=${1:?usage: ensure-server.sh DIRECTORY [SERVER]}
server=${2:-}
scripts=$(cd "$(dirname "$0")" && pwd)

installed() (
	PATH=$PATH:/usr/sbin:/usr/libexec:/usr/local/mysql/bin
	command -v mariadbd || command -v mysqld
)

# from_debian BINARY SUITE PACKAGE...
from_debian() {
	binary=$cache/$server/usr/sbin/$1
	shift
	[ -x "$binary" ] || "$scripts/unpack-debian.sh" "$cache/$server" "$@"
	echo "$binary"
}

# from_conda PACKAGE..., for the versions that Debian lacks.
from_conda() {
	binary=$cache/$server/bin/mysqld
	if [ ! -x "$binary" ]; then
		if ! command -v micromamba >/dev/null; then
			echo "$server comes from conda-forge. Install micromamba, or name a server's binary in TEST_MYSQLD." >&2
			exit 1
		fi
		echo "Installing $* from conda-forge under $cache/$server" >&2
		micromamba create --quiet --yes --prefix "$cache/$server" --override-channels --channel conda-forge "$@" >&2
	fi
	echo "$binary"
}

case $server in
"")
	if [ -n "${TEST_MYSQLD:-}" ]; then
		echo "$TEST_MYSQLD"
	elif ! installed; then
		echo "The demo and the tests need a MariaDB or MySQL server, and none is installed." >&2
		"$scripts/apt-install.sh" mariadb-server >&2
		installed
	fi
	;;
mariadb-10.11) from_debian mariadbd bookworm mariadb-server mariadb-client ;;
mariadb-11.8) from_debian mariadbd trixie mariadb-server mariadb-client ;;
mysql-9) from_debian mysqld sid mysql-server-core mysql-client-core mysql-client ;;
mysql-8.4) from_conda mysql-server=8.4.2 mysql-client=8.4.2 ;;
mysql-8.0) from_conda mysql-server=8.0.33 mysql-client=8.0.33 ;;
mysql-5.7) from_conda mysql=5.7.20 ;;
*)
	echo "There is no server '$server'. SERVER takes mariadb-10.11, mariadb-11.8, mysql-9, mysql-8.4, mysql-8.0 or mysql-5.7." >&2
	exit 1
	;;
esac
