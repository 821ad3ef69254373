package config

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func encodeUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestFileFormats(t *testing.T) {
	want := Config{
		Listen:      "127.0.0.1:1",
		AdminListen: "127.0.0.1:2",
		Backend:     mustParseDSN(t, "app:pw@tcp(127.0.0.1:3)/"),
		DataDir:     "État",

		DrainTimeout: 10 * time.Second, MaxConnections: 10000, SelfSigned: true,

		BST: BST{
			Tables: []TablePattern{{Schema: "Shop", Table: "Stock"}, {Schema: "bank", Wildcard: true}},
			Grace:  250 * time.Millisecond, MaxOutcomes: 4, MaxVersions: 5, MaxRows: 6000000,
		},
	}
	files := map[string]string{
		".yml": `listen: 127.0.0.1:1
admin_listen: 127.0.0.1:2
backend: app:pw@tcp(127.0.0.1:3)/
data_dir: État
bst:
  tables: [Shop.Stock, "bank.*"]
  grace: 250ms
  max_outcomes: 4
  max_versions: 5
  max_rows: 6000000
`,
		".toml": `listen = "127.0.0.1:1"
admin_listen = "127.0.0.1:2"
backend = "app:pw@tcp(127.0.0.1:3)/"
data_dir = "État"
[bst]
tables = ["Shop.Stock", "bank.*"]
grace = "250ms"
max_outcomes = 4
max_versions = 5
max_rows = 6_000_000
`,
		".JSON": `{"listen": "127.0.0.1:1", "admin_listen": "127.0.0.1:2",
"backend": "app:pw@tcp(127.0.0.1:3)/", "data_dir": "État",
"bst": {"tables": ["Shop.Stock", "bank.*"], "grace": "250ms",
"max_outcomes": 4, "max_versions": "5", "max_rows": 6000000}}
`,
	}
	const bom = "\ufeff"
	variants := map[string]func(string) string{
		"plain":             func(s string) string { return s },
		"BOM":               func(s string) string { return bom + s },
		"CRLF":              strings.NewReplacer("\n", "\r\n").Replace,
		"key case":          strings.NewReplacer("bst", "BST", "listen", "Listen", "grace", "GRACE").Replace,
		"UTF-16LE":          func(s string) string { return encodeUTF16(binary.LittleEndian, bom+s) },
		"UTF-16BE":          func(s string) string { return encodeUTF16(binary.BigEndian, bom+s) },
		"unmarked UTF-16LE": func(s string) string { return encodeUTF16(binary.LittleEndian, s) },
		"unmarked UTF-16BE": func(s string) string { return encodeUTF16(binary.BigEndian, s) },
	}
	for ext, content := range files {
		for name, vary := range variants {
			t.Run(ext+" "+name, func(t *testing.T) { input{file: vary(content), ext: ext}.want(t, want) })
		}
	}
}

func TestMalformedFiles(t *testing.T) {
	const dsn = "app:" + password + "@tcp(127.0.0.1:3306)/"
	tests := []struct{ name, ext, content, want string }{
		{"YAML syntax", ".yaml", "bst:\n\tgrace: 1s", "line 2"},
		{"TOML syntax", ".toml", "\nbackend = " + dsn, "line 2"},
		{"JSON syntax", ".json", "{\n\"backend\": " + dsn + "}", "line 2"},
		{"repeated YAML key", ".yaml", "data_dir: a\ndata_dir: b", `"data_dir" already defined`},
		{"repeated TOML key", ".toml", "data_dir = 'a'\ndata_dir = 'b'", "data_dir is already defined"},
		{"repeated JSON key", ".json", `{"bst": {"grace": "1s", "grace": "2s"}}`, `"grace" is given twice`},
		{"two documents", ".yaml", "data_dir: a\n---\ndata_dir: b", "several YAML documents"},
		{"legacy code page", ".yaml", "\ndata_dir: \xc9tat", "line 2 is not UTF-8"},
		{"blank file", ".yaml", "\n", "is empty"},
		{"no-break space", ".toml", "\ndata_dir =\u00a0'a'", "line 2 has a no-break space"},
		{"list at the top", ".json", "[]", "expected keys with values"},
		{"no space after the colon", ".yaml", "backend:" + dsn, "expected keys with values"},
		{"DSN in a key", ".yaml", "{backend:" + dsn + "}", "unknown key"},
		{"DSN in a YAML error", ".yaml", "backend: !!int " + dsn, "not valid YAML"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) { input{file: tt.content, ext: tt.ext}.wantError(t, tt.want) })
	}
}
