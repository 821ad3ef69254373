package engine

import (
	"fmt"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// What an account may see in SHOW BST is asked of the backend, on the account's own connection and each
// time, so roles and later changes of its grants count.

// denied reports whether the backend has refused for want of a privilege.
func denied(err error) bool {
	switch wire.Code(err) {
	case codeDenied, mysql.ER_DBACCESS_DENIED_ERROR, mysql.ER_TABLEACCESS_DENIED_ERROR, mysql.ER_COLUMNACCESS_DENIED_ERROR:
		return true
	}
	return false
}

// permits reports whether the backend has accepted, and fails unless it has denied.
func permits(err error) (bool, error) {
	if denied(err) {
		return false, nil
	}
	return err == nil, err
}

// oversees reports whether the account has PROCESS, with which the backend shows everyone's work.
func (s *Session) oversees() (bool, error) {
	_, err := s.query("SHOW ENGINE INNODB MUTEX")
	return permits(err)
}

// visibleTables returns those of the tables that the backend lists for the account.
func (s *Session) visibleTables(names []rewriter.Name) (map[rewriter.Name]bool, error) {
	schemas, visible := map[string]bool{}, map[rewriter.Name]bool{}
	var conditions []string
	for _, name := range names {
		if !schemas[name.Schema] {
			schemas[name.Schema], conditions = true, append(conditions, "table_schema = "+fmt.Sprintf("_utf8 X'%x'", name.Schema))
		}
	}
	if len(conditions) == 0 {
		return visible, nil
	}
	rows, err := s.query("SELECT " + raw("table_schema") + ", " + raw("table_name") + " FROM information_schema.tables WHERE " +
		strings.Join(conditions, " OR ") + " LIMIT " + noLimit)
	for _, row := range rows {
		visible[rewriter.Name{Schema: string(row[0]), Name: string(row[1])}] = true
	}
	return visible, err
}

// mayRead reports whether the account could select all of the tables' columns.
func (s *Session) mayRead(names []rewriter.Name) (bool, error) {
	_, err := s.inUTF8(func() (wire.End, error) {
		for _, name := range names {
			if err := s.tryPrepare(&Request{Statement: &rewriter.Statement{Text: []byte("SELECT * FROM " + name.SQL())}}); err != nil {
				return wire.End{}, err
			}
		}
		return wire.End{}, nil
	})
	return permits(err)
}
