package catalog

import (
	"errors"
	"strings"
	"testing"

	"bstproxy/internal/rewriter"
)

// features reads a table whose column x has the given type and attributes. More items, and the options, follow that.
func features(t *testing.T, x, options string) (*Layout, error) {
	t.Helper()
	create := "CREATE TABLE `t` (`id` int NOT NULL, `at` timestamp NULL, `u` int unsigned, `s` varchar(9), `x` " + x + ") ENGINE=InnoDB " + options
	definition, ok := rewriter.ReadDefinition(create, rewriter.Dialect{Version: 90700, Charset: "utf8mb4"})
	if !ok {
		t.Fatalf("cannot read %s", create)
	}
	l := &Layout{}
	for _, item := range definition.Items {
		if form := item.Terms.Form(); item.Terms[0].Form == rewriter.NameForm {
			l.Columns = append(l.Columns, &Column{
				Name: item.Terms[0].Text, DataType: item.Terms[1].Text, Type: strings.ToLower(form),
				Generated: strings.Contains(form, "GENERATED"), Virtual: strings.Contains(form, "VIRTUAL"),
			})
		}
	}
	return l, l.readFeatures(definition)
}

func TestFeatures(t *testing.T) {
	stored := func(expression string) string { return " GENERATED ALWAYS AS (" + expression + ") STORED" }
	for _, c := range []struct{ x, options, unlisted, baseOnly string }{
		{x: "int DEFAULT -1 COMMENT 'future?' /*!80023 INVISIBLE */, PRIMARY KEY (`id`), KEY `k` (`s`(2) DESC, `u`) USING BTREE"},
		{x: "int" + stored("`id` * 2") + ", CONSTRAINT `c` CHECK ((`s` <> _utf8mb4'é'))", options: "AUTO_INCREMENT=4 DEFAULT CHARSET=latin1"},
		{x: "date" + stored("cast(`at` as date)"), options: "/*!50100 PARTITION BY HASH (`id`) PARTITIONS 2 */"},

		{x: "int NOT NULL FUTURE", unlisted: "column x has a clause that bstproxy does not know, at FUTURE"},
		{x: "int DEFAULT 1 /*!90000 FUTURE 'a' */", unlisted: "FUTURE"},
		{x: "int, FUTURE KEY `k` (`x`)", unlisted: "FUTURE"},
		{x: "int, KEY `k` (`x` FUTURE)", unlisted: "index k"},
		{x: "int, KEY `k` (`x`) FUTURE=1", unlisted: "index k"},
		{x: "int, CONSTRAINT `c` FUTURE (`x`)", unlisted: "FUTURE"},
		{x: "int, CONSTRAINT `c` CHECK (`x` > 0) FUTURE", unlisted: "a check", baseOnly: "a check"},
		{x: "int, CONSTRAINT `c` FOREIGN KEY (`x`) REFERENCES `p` (`id`) ON DELETE SET DEFAULT", unlisted: "a foreign key"},
		{x: "int", options: "`FUTURE`='ON'", unlisted: "FUTURE"},
		{x: "int", options: "PARTITION BY FUTURE (`id`)", unlisted: "PARTITION"},
		{x: "int", options: "PARTITION BY KEY (`id`) (PARTITION a FUTURE = 1)", unlisted: "a partition"},
		{x: "int, UNIQUE KEY `k` (`x`, `p` WITHOUT OVERLAPS)", unlisted: "overlap"},
		{x: "vector(2), VECTOR KEY `k` (`x`)", unlisted: "VECTOR"},
		{x: "text GENERATED ALWAYS AS (concat(`s`, _utf8mb4'????')) VIRTUAL", unlisted: "the expression of x"},

		{x: "text DEFAULT (_utf8mb4'a????')", baseOnly: "the default of x"},
		{x: "text, CONSTRAINT `c` CHECK (`x` <> _latin1'é')", baseOnly: "a check"},
		{x: "int, CONSTRAINT `c` CHECK (future(`x`))", baseOnly: "a check"},
		{x: "int" + stored("future(`id`)"), baseOnly: "generated column x"},
		{x: "int" + stored("`u` - 1"), baseOnly: "generated column x"},
		{x: "int" + stored("hour(`at`)"), baseOnly: "generated column x"},
		{x: "date" + stored("cast(`at` as date)") + ", `y` date" + stored("cast(`at` as date)"), baseOnly: "generated column y"},
		{x: "int, KEY `k` (`id`, (`x` + 1))", baseOnly: "index k"},
		{x: "int GENERATED ALWAYS AS (`id`) VIRTUAL, KEY `k` (`x`)", baseOnly: "index k"},
		{x: "int, PERIOD FOR `p` (`a`, `b`)", baseOnly: "period"},
		{x: "int", options: "PARTITION BY RANGE (`id`) (PARTITION `a` VALUES LESS THAN (5) ENGINE = InnoDB)", baseOnly: "partitions"},
	} {
		l, err := features(t, c.x, c.options)
		matches := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		if err != nil || !matches(l.Unlisted, c.unlisted) || !matches(l.BaseOnly, c.baseOnly) {
			t.Errorf("%s %s: unlisted %q, base only %q, %v", c.x, c.options, l.Unlisted, l.BaseOnly, err)
		}
	}
}

func TestUnknownTypeLeavesATableWithoutBST(t *testing.T) {
	if _, err := features(t, "future", ""); !errors.Is(err, ErrUnfit) {
		t.Errorf("got %v", err)
	}
}

func TestTimeZoneIsFollowedThroughVirtualColumns(t *testing.T) {
	const day = "date GENERATED ALWAYS AS (cast(`at` as date)) VIRTUAL"
	for x, want := range map[string][2]bool{
		day: {false, false},
		day + ", `y` int GENERATED ALWAYS AS (year(`x`)) STORED": {true, false},
		day + ", KEY `k` (`x`)":                                  {false, true},
		"int, KEY `k` (`at`)":                                    {false, false},
		"int, KEY `k` ((cast(`at` as date)))":                    {false, true},
	} {
		l, err := features(t, x, "")
		if got := [2]bool{l.Zoned, l.ZoneIndexed}; err != nil || got != want {
			t.Errorf("%s: zoned and zone-indexed are %v, %v", x, got, err)
		}
	}
}
