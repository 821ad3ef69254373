package operate_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestAnOperatorsDecisionIsHeldAgainstTheRealOne(t *testing.T) {
	site := rig.NewSite(t).Start(t)
	d := site.Schema(t, accounts, "INSERT INTO account VALUES (1, 0), (2, 0), (3, 0)", "CREATE TABLE keyless (n INT)")
	right, wrong := d.Doubt("right", "UPDATE account SET n = 1 WHERE id = 1"), d.Doubt("wrong", "UPDATE account SET n = 1 WHERE id = 2")
	owner := d.Prepare("held", "INSERT INTO keyless VALUES (1)")
	held := d.AwaitState("held", "prepared", "no BST")

	command(t, at(site, "resolve", right), "", 1, "one of --commit and --abort")
	command(t, at(site, "resolve", "T999", "--abort"), "", 1, "not in doubt")
	command(t, at(site, "resolve", right, "--commit"), "abort\n", 1, "is a guess", "nothing was changed")
	d.Direct().Do("CREATE USER clerk", "GRANT ALL ON "+d.Name+".* TO clerk")
	clerk, err := rig.TryDial(t, "clerk@tcp("+site.Addr+")/")
	if err != nil {
		t.Fatal(err)
	}
	clerk.Want("error 1142", "BST RESOLVE '"+right+"' ABORT")
	d.AwaitState("right", "terminated", "")

	command(t, at(site, "resolve", right, "--commit"), "commit\n", 0, "recorded")
	command(t, at(site, "resolve", wrong, "--abort", "--yes"), "", 0)
	command(t, at(site, "resolve", held, "--commit", "--yes"), "", 0)
	owner.Close()
	site.Crash(t)
	c := d.Proxy()
	c.Want("1,1; 2,0; 3,0", "SELECT * FROM account")
	c.Want("1", "SELECT * FROM keyless")
	c.Want("3", "SELECT COUNT(*) FROM _bst.resolutions WHERE decided_by LIKE '%@%, as bstproxy'")
	// A transaction manager that recovers must still find them, or it would never say.
	if listed, _ := c.Rows("XA RECOVER"); len(listed) != 3 {
		t.Errorf("XA RECOVER lists %v", listed)
	}
	c.Want("error 1440", "XA START "+d.Xid("right"))
	c.Want("", "XA COMMIT "+d.Xid("right"))
	if strings.Contains(site.Log(), "ATOMICITY") {
		t.Error("a right guess was reported")
	}
	c.Want("error 1402", "XA COMMIT "+d.Xid("wrong"))
	c.Want("error 1401", "XA ROLLBACK "+d.Xid("held"))
	c.Want("", "XA RECOVER")
	wantParts(t, site.Log(), "level=ERROR msg=\"ATOMICITY IS BROKEN")
	command(t, at(site.Start(t), "status"), "", 0, "ATOMICITY IS BROKEN", "chose to abort "+wrong, "confirmed")
	_, metrics := get(t, site.Process().Admin(), "/metrics")
	wantParts(t, metrics, `bstproxy_resolutions{state="contradicted"} 2`)
}

func TestResolveWhereAutocommitIsOffByDefault(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t).Start(t)
	d := site.Schema(t, accounts, "INSERT INTO account VALUES (1, 0), (2, 0)")
	first, second := d.Doubt("a", "UPDATE account SET n = 1 WHERE id = 1"), d.Doubt("b", "UPDATE account SET n = 1 WHERE id = 2")
	d.Direct().Do("SET GLOBAL autocommit = 0")
	command(t, at(site, "resolve", first, "--commit", "--yes"), "", 0, "Done")
	d.Admin().Do("BST RESOLVE '" + second + "' ABORT")
	d.Proxy().Want("1,1; 2,0", "SELECT * FROM account")
}
