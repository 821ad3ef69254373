package rewriter

import "testing"

func TestUseInConditions(t *testing.T) {
	plain, computed, inCall := ColumnUse{Named: true}, ColumnUse{Named: true, Computed: true}, ColumnUse{true, true, true}
	for rest, want := range map[string]ColumnUse{
		"WHERE b = 1 ORDER BY DATE(a)":                    {},
		"WHERE (a IS NULL OR NOT (t.a LIKE 'x%')) AND b":  plain,
		"JOIN u ON (a) = u.b + 1 HAVING MAX(a) > 1":       plain,
		"WHERE 2 * s.t.a = 1":                             computed,
		"WHERE (a)->>'$.n' = 1":                           computed,
		"WHERE b = (SELECT 1 FROM u WHERE DATE((a)) = 1)": inCall,
		"WHERE 1 MEMBER OF (a)":                           inCall,
	} {
		if got := readOnMySQL(new(Cache), "SELECT YEAR(a) FROM t "+rest).UseInConditions("a"); got != want {
			t.Errorf("%s: got %+v, want %+v", rest, got, want)
		}
	}
}
