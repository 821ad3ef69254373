package rewriter

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

var (
	mariaDB = Dialect{MariaDB: true, Version: 101119, Charset: "utf8mb4"}
	mysql57 = Dialect{Version: 50729, Charset: "utf8mb4"}
)

func with(d Dialect, change func(*Dialect)) Dialect {
	change(&d)
	return d
}

func read(text string, d Dialect) *Statement {
	st, _ := new(Cache).Read([]byte(text), d, false)
	return st
}

func tokenTexts(st *Statement) (texts []string) {
	for i := range st.tokens {
		texts = append(texts, string(st.bytes(i)))
	}
	return texts
}

func TestTokens(t *testing.T) {
	gbk := with(mariaDB, func(d *Dialect) { d.Charset = "gbk" })
	for _, test := range []struct {
		dialect    Dialect
		text, want string
	}{
		{mariaDB, "a=a--1 -- b\n# c\n/* d */e", "a|=|a|-|-|1|e"},
		{mariaDB, "a<=>b->>c:=1||2", "a|<=>|b|->>|c|:=|1||||2"},
		{mariaDB, `'a\'b''c' "d""e" x`, `'a\'b''c'|"d""e"|x`},
		{with(mariaDB, func(d *Dialect) { d.NoBackslashEscapes = true }), `'a\' b`, `'a\'|b`},
		{with(mariaDB, func(d *Dialect) { d.ANSIQuotes = true }), `"a\" b`, `"a\"|b`},
		{gbk, "'\xbf\\' `\x81`` b", "'\xbf\\'|`\x81``|b"},
		{mariaDB, "'\xbf\\'' b", "'\xbf\\''|b"},
		{mariaDB, "1e5 1.5e-3x .5 t.1e5 1abc 0x1F 0x1G x'0f' 1.from", "1e5|1.5e-3|x|.5|t|.|1e5|1abc|0x1F|0x1G|x'0f'|1.|from"},
		{mariaDB, "@a.b @'c d' @@session.`e` f", "@a.b|@'c d'|@@session.`e`|f"},
		{mariaDB, "/*!50000 a*/ /*!50700 b*/ /*M!100100 c */ /*!110000 d */ /*!e*/ /*!12 f*/", "a|c|e|12|f"},
		{mysql57, "/*!50700 b*/ /*M!100100 c */ /*!80000 d */ /*!507001*/", "b|1"},
	} {
		if got := strings.Join(tokenTexts(read(test.text, test.dialect)), "|"); got != test.want {
			t.Errorf("%q\n got: %q\nwant: %q", test.text, got, test.want)
		}
	}
}

func TestWhatCannotBeReadIsUnknown(t *testing.T) {
	latin1 := with(mariaDB, func(d *Dialect) { d.Charset = "latin1" })
	for text, d := range map[string]Dialect{
		"SELECT 'a":                      mariaDB,
		"SELECT 1 /* a":                  mariaDB,
		"SELECT 1 /*!99999 /* a */ b */": mariaDB,
		"SELECT 1.e FROM t":              mariaDB,
		"SELECT (1":                      mariaDB,
		"SELECT 1)":                      mariaDB,
		"SELECT * FROM\xa0t":             latin1,
		"SELECT * FROM `\xe9`":           with(mariaDB, func(d *Dialect) { d.Charset = "dec8" }),
		"SELECT * FROM t":                with(mariaDB, func(d *Dialect) { d.Foreign = true }),
		"SELECT " + strings.Repeat("(", 100000) + strings.Repeat(")", 100000): mariaDB,
	} {
		if kind := read(text, d).Kind; kind != Unknown {
			t.Errorf("%.40q is of kind %d", text, kind)
		}
	}
}

func TestSplit(t *testing.T) {
	for text, want := range map[string][]string{
		"a ';'; b /* ; */ ;; ":       {"a ';'", " b /* ; */ ;; "},
		"BEGIN; a":                   {"BEGIN", " a"},
		"a; -- b":                    {"a", " -- b"},
		"BEGIN NOT ATOMIC a; END; b": {"BEGIN NOT ATOMIC a; END; b"},
		"a; CREATE PROCEDURE p() BEGIN b; END; c":      {"a", " CREATE PROCEDURE p() BEGIN b; END; c"},
		"CREATE TRIGGER g ON t FOR EACH ROW DO 1; c":   {"CREATE TRIGGER g ON t FOR EACH ROW DO 1", " c"},
		"CREATE TABLE IF NOT EXISTS t (event INT); c":  {"CREATE TABLE IF NOT EXISTS t (event INT)", " c"},
		"CREATE PROCEDURE IF NOT EXISTS p() DO 1; a b": {"CREATE PROCEDURE IF NOT EXISTS p() DO 1", " a b"},
	} {
		var got []string
		for rest := []byte(text); len(rest) > 0; {
			var st *Statement
			st, rest = new(Cache).Read(rest, mariaDB, true)
			got = append(got, string(st.Text))
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestShapesAreSharedOnlyAcrossLiterals(t *testing.T) {
	var cache Cache
	shape := func(text string, d Dialect) *Shape {
		st, _ := cache.Read([]byte(text), d, false)
		return st.Shape
	}
	const text = `SELECT "a" FROM t WHERE id = 1`
	if shape(text, mariaDB) != shape(`SELECT 'bb' /* c */ FROM t  WHERE id = 22`, mariaDB) {
		t.Error("other literals make another shape")
	}
	if shape(text, mariaDB) == shape(text, with(mariaDB, func(d *Dialect) { d.ANSIQuotes = true })) {
		t.Error("a name shares a shape with a string")
	}
}

// FuzzLexer checks that any bytes can be read, and that a splice of all tokens reads as the same tokens.
func FuzzLexer(f *testing.F) {
	for _, text := range []string{
		"UPDATE t SET a=a--1 WHERE id=1", `SELECT * FROM t WHERE s LIKE 'a\_b'`, "SELECT 1 /*!50000*/", "SELECT 1--/*!1*/, 2--;", "XA START 0x1,b'1',0x2; XA RECOVER",
		"INSERT INTO t (a) VALUES (?), (-1) ON DUPLICATE KEY UPDATE a = 1", "WITH c AS (SELECT 1) DELETE t FROM t LEFT JOIN c ON t.a = c.a",
		"SELECT a, SUM(b) s FROM t GROUP BY 1 HAVING s ORDER BY a DESC UNION ALL SELECT '\xbf\\', `\x81``", "EXECUTE s USING @a, 1",
		"SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "SET bst_reads = 'stale'", "CREATE TEMPORARY TABLE t (a INT AUTO_INCREMENT, KEY (a))",
	} {
		f.Add([]byte(text), uint8(0))
		f.Add([]byte(text), uint8(15))
	}
	f.Fuzz(func(t *testing.T, text []byte, mode uint8) {
		d := Dialect{MariaDB: mode&1 == 0, Version: 101119, Charset: "utf8mb4", ANSIQuotes: mode&2 != 0, NoBackslashEscapes: mode&4 != 0}
		if mode&8 != 0 {
			d.Charset = "gbk"
		}
		st, rest := new(Cache).Read(bytes.Clone(text), d, true)
		if !bytes.HasPrefix(text, st.Text) || !bytes.HasSuffix(text, rest) || len(rest) > 0 && len(st.Text)+1+len(rest) != len(text) {
			t.Fatalf("split into %q and %q", st.Text, rest)
		}
		askEverything(st)
		if !slices.ContainsFunc(st.words, func(w *lexeme) bool { return w.kind == tokenBroken }) {
			again := read(string(st.NewSQL().Copy(st.All()).Text), d)
			if !slices.Equal(tokenTexts(again), tokenTexts(st)) {
				t.Fatalf("%q became %q", tokenTexts(st), tokenTexts(again))
			}
		}
	})
}

// askEverything calls what the engine would, none of which may panic.
func askEverything(st *Statement) {
	q := st.NewSQL()
	for _, ref := range st.Refs {
		q.Copy(ref.Span)
	}
	for _, b := range st.Blocks {
		for _, span := range []Span{b.List, b.From, b.Set, b.Where, b.GroupBy, b.OrderBy} {
			q.Copy(span)
		}
		st.SortKeys(b)
		for _, f := range b.Filters {
			st.Literal(f.Operands[0])
		}
		if b.Insert != nil {
			for _, span := range slices.Concat(b.Insert.Rows...) {
				st.Literal(span)
			}
		}
	}
	switch st.Kind {
	case XA:
		st.XA()
	case Own:
		st.OwnAssignment()
		st.Explained()
	case Prepare, Execute:
		span, _ := st.Source()
		q.Copy(span)
		st.Binds(st)
	case Kill:
		st.KillTarget()
	}
	if st.Kind.Data() {
		st.Tagged()
		st.WithDiagnostics(map[string]int64{"ROW_COUNT": 1, "WARNING_COUNT": 1})
	}
	st.NextIsolation()
	st.Temporary()
	st.WaitSeconds(1)
	st.TimeLimit(0)
}
