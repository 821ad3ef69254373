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
mysql-5.7) "$scripts/ensure-mysql57.sh" "$cache/$server" ;;
*)
	echo "There is no server '$server'. SERVER takes mariadb-10.11, mariadb-11.8, mysql-9 or mysql-5.7." >&2
	exit 1
	;;
esac
