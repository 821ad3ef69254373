package tables_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func login(t *testing.T, d *rig.Schema, grant string) *rig.Conn {
	t.Helper()
	d.Direct().Do("CREATE USER "+d.Name+" IDENTIFIED BY 'secret'", "GRANT "+grant+" TO "+d.Name)
	c, err := rig.TryDial(t, d.Name+":secret@tcp("+d.Addr+")/"+d.Name)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestSchemaGrantsSuffice(t *testing.T) {
	t.Parallel()
	d := inDoubt(bank(t, rig.Shared(t)))
	c, y := login(t, d, "SELECT, INSERT, UPDATE, DELETE ON "+d.Name+".*"), d.Xid("y")
	c.Want("1 affected", double)
	c.Do("XA START "+y, withdraw, "XA END "+y, "XA PREPARE "+y)
	d.AwaitState("y", "terminated", "")
	c.Do("XA COMMIT "+y, "XA COMMIT "+d.Xid("x")).Want("350", balance)
}

func TestTableGrantsWait(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	c, x := login(t, d, "SELECT, INSERT, UPDATE, DELETE ON "+d.Name+".account"), d.Xid("x")
	c.Do("XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
	d.AwaitState("x", "terminated", "")
	d.Proxy().Do(double)
	c.Do("XA COMMIT " + x)
	d.Doubt("y", withdraw)
	c.Waits(double)
	c.Want("1 affected", "UPDATE account SET balance = 1 WHERE id = 2")
	d.Decide("y", true)
	c.Want("1 affected", double)
	c.Want("340", balance)
}

// Global privileges to see, and none to write outside the schemas with BST.
func TestProxysOwnAccount(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Root(t).Do("REVOKE INSERT, UPDATE, DELETE, CREATE, DROP ON *.* FROM bstproxy",
		"GRANT INSERT, UPDATE, DELETE, CREATE ON _bst.* TO bstproxy",
		"GRANT INSERT, UPDATE, DELETE, CREATE, DROP ON s1.* TO bstproxy")
	site.Args = []string{"--grace", "10ms", "--tables", "s1.*"}
	d := inDoubt(bank(t, site.Start(t), programs...))
	c := d.Proxy()
	c.Waits("SELECT read_it()")
	c.Waits("SELECT * FROM v")
	d.Prepare("y", withdraw)
	site.Start(t)
	d.AwaitState("y", "terminated", "")
	d.Decide("x", true)
	d.Decide("y", true)
	d.Proxy().Do("ALTER TABLE account ADD note INT").Want("170", balance)
	wantBST(d, "account")
	d.AwaitClean()
}
