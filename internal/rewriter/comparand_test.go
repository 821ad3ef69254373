package rewriter

import (
	"strings"
	"testing"
)

func TestComparands(t *testing.T) {
	for where, want := range map[string]string{
		"a = 1.4 AND 2 <=> t.b OR NOT c <> - 3":              "a 1.4; b 2; c - 3",
		"(a) = ((1.4 + 0)) AND b + 1 = 2 AND c < 3":          "a 1.4 + 0",
		"(a, b) IN ((1, 2), ROW(3, c)) AND d IN (@x, ?)":     "a 1; b 2; a 3; d @x; d ?",
		"a = NOW(6) - INTERVAL 1 DAY AND b = DATE 'x'":       "a NOW(6) - INTERVAL 1 DAY; b DATE 'x'",
		"a = b AND a = b + 1 AND a IN (SELECT b FROM u)":     "",
		"a = (SELECT MAX(b) FROM u WHERE c = CURRENT_DATE)":  "c CURRENT_DATE",
		"a = RAND() AND b = f(1) AND c = (@n := 1)":          "a RAND() impure; b f(1) impure; c @n := 1 impure",
		"a = LAST_INSERT_ID() AND b = LAST_INSERT_ID(1) + 1": "a LAST_INSERT_ID(); b LAST_INSERT_ID(1) + 1 impure",
	} {
		st := readOnMySQL(new(Cache), "UPDATE t SET z = 1.5, y := 2 WHERE "+where)
		var got []string
		for _, c := range st.Comparands() {
			text := c.Column + " " + strings.TrimSpace(string(st.NewSQL().Copy(c.Value).Text))
			if !c.Pure {
				text += " impure"
			}
			got = append(got, text)
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("%s: got %q, want %q", where, got, want)
		}
	}
}
