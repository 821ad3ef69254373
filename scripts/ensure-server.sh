#!/bin/sh
# Installs MariaDB unless internal/testbed would find a server already.
set -eu

have_server() (
	PATH=$PATH:/usr/sbin:/usr/libexec:/usr/local/mysql/bin
	command -v mariadbd >/dev/null || command -v mysqld >/dev/null
)

if [ -n "${TEST_MYSQLD:-}" ] || have_server; then
	exit 0
fi

echo "The demo and the tests need a MariaDB or MySQL server, and none is installed." >&2
exec "$(dirname "$0")/apt-install.sh" mariadb-server
