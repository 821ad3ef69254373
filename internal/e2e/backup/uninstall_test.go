package backup_test

import (
	"regexp"
	"testing"
)

func TestUninstallLeavesTheSchemaAsItWas(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	s := saga(t, h)
	root := s.create(t, h, "bank").Do("CREATE VIEW rich AS SELECT id FROM account WHERE balance > 50", "CREATE TABLE keyless (n INT)",
		"CREATE TRIGGER own BEFORE INSERT ON keyless FOR EACH ROW SET NEW.n = 1", "CREATE FUNCTION one() RETURNS INT DETERMINISTIC RETURN 1")
	schema := func() string { return h.dump(t, "--no-data", "--skip-comments", "--all-databases") }
	before := schema()
	play(h.serve(t, s), s.acts...)
	wantPart(t, schema(), "_bst_claims")
	s.conclude(t, h, outcome{"b"})
	h.KillProxy()
	if _, err := h.command(t, "uninstall", "--yes"); err != nil {
		t.Fatal(err)
	}
	after, counter := schema(), regexp.MustCompile(` AUTO_INCREMENT=\d+`)
	if counter.ReplaceAllString(after, "") != counter.ReplaceAllString(before, "") {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
	// The insert that was rolled back has used up one id, as it would have without the proxy.
	root.Want("2,4", "SELECT MAX(id), (SELECT auto_increment FROM information_schema.tables WHERE table_schema = 'bank' AND table_name = 'line') FROM line")
}
