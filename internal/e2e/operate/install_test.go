package operate_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// definitions is what a dump of the server's schemas is made from.
func definitions(c *rig.Conn) string {
	all := c.Result("SHOW DATABASES") + c.Result("SELECT trigger_name, action_statement FROM information_schema.triggers WHERE trigger_schema = 'bank'")
	tables, _ := c.Rows("SHOW TABLES FROM bank") // none would differ from before
	for _, table := range tables {
		all += "\n" + c.Result("SHOW CREATE TABLE bank.`"+table[0]+"`")
	}
	return all
}

func TestFromDoctorToUninstall(t *testing.T) {
	site := rig.NewSite(t)
	root := site.Root(t).Do("CREATE DATABASE bank", "USE bank", accounts, "INSERT INTO account VALUES (1, 0)", "CREATE TABLE keyless (n INT)",
		"CREATE TABLE line (id INT PRIMARY KEY, account INT, FOREIGN KEY (account) REFERENCES account (id) ON DELETE CASCADE)",
		"CREATE TRIGGER own BEFORE INSERT ON keyless FOR EACH ROW SET NEW.n = 1", "CREATE USER proxy IDENTIFIED BY 'hunter2'")
	before, path := definitions(root), filepath.Join(site.Server.Dir(), "settings.yaml")
	if err := os.WriteFile(path, []byte("constraints: [{name: cap, table: bank.account, sum: n, at_most: 100}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	site.Args = []string{"--config", path, "--tables", "bank.*", "--grace", "10ms", "--backend", "proxy:hunter2@tcp(" + site.Server.Addr() + ")/", "--data-dir", site.LedgerDir()}
	with := func(args ...string) []string { return append(args, site.Args...) }

	for _, grant := range regexp.MustCompile(`GRANT .*;`).FindAllString(command(t, with("doctor"), "", 1, "GRANT SELECT, TRIGGER, SHOW VIEW, PROCESS"), -1) {
		root.Do(grant)
	}
	command(t, with("doctor"), "", 0, "has all that it needs", "qualifies: InnoDB, primary key (`id`)", "it has triggers", "will be made")
	command(t, append(with("doctor"), "--tables", "bank.keyless,bank.nothing"), "", 1, "does not exist", "faults found: 2")
	if after := definitions(root); after != before {
		t.Fatalf("the doctor has changed\n%s\nto\n%s", before, after)
	}

	d := site.Start(t).Existing(t, "bank")
	d.Doubt("a", "UPDATE account SET n = 5")
	command(t, with("uninstall", "--yes"), "", 1, "stop the proxy first")
	site.KillProxy()
	command(t, with("uninstall", "--yes"), "", 1, "decide them first")
	site.Start(t)
	d.Decide("a", true)
	d.AwaitClean()
	site.KillProxy()
	command(t, with("uninstall"), "yes\n", 1, "DROP TRIGGER", "nothing was changed")
	command(t, with("uninstall"), "uninstall\n", 0, "has nothing of bstproxy's")
	if after := definitions(root); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
	root.Want("5", "SELECT n FROM account")
	command(t, with("uninstall"), "", 0)
	if strings.Contains(site.Log(), "hunter2") {
		t.Error("the log has the password")
	}
}
