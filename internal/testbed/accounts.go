package testbed

import (
	"context"
	"database/sql"
	"fmt"
)

// Account is a login that every private server has.
type Account struct{ User, Password string }

var (
	// Root has every privilege.
	Root = Account{User: "root"}
	// App may use and define anything in any schema, and administer nothing.
	App = Account{"app", "app-secret"}
	// ProxyAccount has what a proxy needs, in every schema.
	ProxyAccount = Account{"bstproxy", "proxy-secret"}
)

// DSN is for go-sql-driver. The path is a schema and any parameters, such as "bank?charset=latin1".
func (a Account) DSN(addr, path string) string {
	if a.Password == "" {
		return a.User + "@tcp(" + addr + ")/" + path
	}
	return a.User + ":" + a.Password + "@tcp(" + addr + ")/" + path
}

const (
	appPrivileges = "SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, REFERENCES, CREATE VIEW, SHOW VIEW, CREATE ROUTINE, ALTER ROUTINE," +
		" EXECUTE, TRIGGER, EVENT, LOCK TABLES, CREATE TEMPORARY TABLES, PROCESS, FILE, RELOAD" +
		" /*!80000 , XA_RECOVER_ADMIN */"
	proxyPrivileges = "SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, TRIGGER, PROCESS, SHOW VIEW"
)

// adminPrivileges are the least that each server has for the job.
func (s *Server) adminPrivileges(ctx context.Context, db *sql.DB) (string, error) {
	var dynamic bool
	err := db.QueryRowContext(ctx, "SELECT 0 /*!80000 + 1 */").Scan(&dynamic)
	switch {
	case s.MariaDB():
		return "CONNECTION ADMIN, SLAVE MONITOR, RELOAD", err
	case dynamic:
		return "CONNECTION_ADMIN, SYSTEM_USER, XA_RECOVER_ADMIN, SESSION_VARIABLES_ADMIN", err
	}
	return "SUPER", err
}

// createAccounts keeps them out of the binary log, since a replica has them already.
func (s *Server) createAccounts(ctx context.Context) error {
	db, err := sql.Open("mysql", Root.DSN(s.addr, "?sql_log_bin=0"))
	if err != nil {
		return err
	}
	defer db.Close()
	admin, err := s.adminPrivileges(ctx, db)
	if err != nil {
		return err
	}
	for account, privileges := range map[Account]string{App: appPrivileges, ProxyAccount: proxyPrivileges + ", " + admin} {
		for _, statement := range []string{
			fmt.Sprintf("CREATE USER %s IDENTIFIED BY '%s'", account.User, account.Password),
			fmt.Sprintf("GRANT %s ON *.* TO %s", privileges, account.User),
		} {
			if _, err := db.ExecContext(ctx, statement); err != nil {
				return fmt.Errorf("create the account %s: %w", account.User, err)
			}
		}
	}
	return nil
}
