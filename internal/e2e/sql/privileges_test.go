package sql_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// as connects through the proxy with an account that has the given privileges on the whole schema.
func as(t *testing.T, d *rig.Schema, privileges string) *rig.Conn {
	t.Helper()
	user := "u" + d.Name[max(0, len(d.Name)-20):]
	root := d.Direct().Do("CREATE USER '"+user+"'@'127.0.0.1'", "GRANT "+privileges+" ON "+d.Name+".* TO '"+user+"'@'127.0.0.1'")
	t.Cleanup(func() { root.Result("DROP USER '" + user + "'@'127.0.0.1'") })
	c, err := rig.TryDial(t, user+"@tcp("+d.Addr+")/"+d.Name+"?"+impatient)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestReadersNeedOnlySelectAndWritersWithLessThanAllWait(t *testing.T) {
	for _, c := range []struct{ privileges, statement, want string }{
		{"SELECT", "SELECT id FROM account ORDER BY balance DESC LIMIT 1", "1"},
		{"SELECT", "SELECT id FROM account WHERE balance = (SELECT MAX(balance) FROM account)", "1"},
		{"SELECT, INSERT, UPDATE", double, "1 affected"},
		{"SELECT, DELETE", "DELETE FROM account WHERE id = 1", "error 1205"},
		{"SELECT, INSERT", "INSERT INTO account VALUES (1, '', 0)", "error 1062"},
		{"SELECT, INSERT", "INSERT INTO account SELECT 9, '', balance > 0 FROM account WHERE id = 1", "error 1205"},
	} {
		t.Run(strings.ReplaceAll(c.privileges, ", ", "+"), func(t *testing.T) {
			d := bank(t)
			d.Doubt("t", withdraw)
			account := as(t, d, c.privileges)
			// Some servers let only an account that may change rows lock them.
			if !strings.HasPrefix(c.statement, "SELECT") && account.Result("SELECT id FROM account WHERE id = 2 FOR UPDATE") == "error 1142" {
				c.want = "error 1205"
			}
			account.Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN").Want(c.want, c.statement)
		})
	}
}
