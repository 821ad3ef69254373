package tables_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

// InnoDB looks for a row's parent whenever it writes the row's entry in the foreign key's index.
func TestAnOrphanInOneOutcome(t *testing.T) {
	setup := func(key string) []string {
		return []string{
			"CREATE TABLE p (id INT PRIMARY KEY)", "INSERT INTO p VALUES (1)",
			"CREATE TABLE c (id INT, up INT, pos INT, n INT, " + key + " (id), KEY (up, pos), FOREIGN KEY (up) REFERENCES p (id))",
			"SET foreign_key_checks = 0", "INSERT INTO c VALUES (1, 1, 0, 0), (2, 2, 0, 0)", "SET foreign_key_checks = 1",
		}
	}
	var histories []history
	for _, c := range []struct{ key, branch, update string }{
		{"PRIMARY KEY", "DELETE FROM p", "id = 9 WHERE id = 1"},
		{"PRIMARY KEY", "DELETE FROM p", "pos = 1 WHERE id = 1"},
		{"PRIMARY KEY", "INSERT INTO p VALUES (2)", "id = 9 WHERE id = 2"},
		{"KEY", "DELETE FROM p", "pos = 1 WHERE id = 1"},
		{"KEY", "INSERT INTO p VALUES (2)", "pos = 1 WHERE id = 2"},
	} {
		h := history{
			name: c.key + ", " + c.branch + ", " + c.update, setup: setup(c.key), branch: []string{"SET foreign_key_checks = 0", c.branch},
			after: []string{"UPDATE c SET n = 1"}, show: "SELECT * FROM c ORDER BY id",
		}
		if update := "UPDATE c SET " + c.update; rechecksOrphans(t) {
			h.waits = update
		} else {
			h.after = append(h.after, update)
		}
		histories = append(histories, h)
	}
	playAll(t, histories)
}

// rechecksOrphans is false where the server checks foreign keys above InnoDB, and only if their columns change.
func rechecksOrphans(t *testing.T) bool {
	return !rig.Has(t, rig.Shared(t).Server, "CREATE TABLE c (id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES c (id));"+
		" SET foreign_key_checks = 0; INSERT INTO c VALUES (1, 7); SET foreign_key_checks = 1; UPDATE c SET id = 2")
}
