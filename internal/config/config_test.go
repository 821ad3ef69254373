package config

import (
	"cmp"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/pflag"
)

// input is everything that a user can hand to Load.
type input struct {
	args []string
	env  []string // NAME=value
	file string
	ext  string // of the file; .yaml if empty
}

func (in input) load(t *testing.T) (Config, error) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(name, variablePrefix) {
			t.Setenv(name, value) // restores it afterwards
			os.Unsetenv(name)
		}
	}
	t.Chdir(t.TempDir())
	for _, entry := range in.env {
		name, value, _ := strings.Cut(entry, "=")
		t.Setenv(name, value)
	}
	args := in.args
	if in.file != "" {
		path := "bstproxy" + cmp.Or(in.ext, ".yaml")
		if err := os.WriteFile(path, []byte(in.file), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append([]string{"--config", path}, args...)
	}
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return Load(flags)
}

func (in input) want(t *testing.T, want Config) {
	t.Helper()
	got, err := in.load(t)
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v with backend %s\nwant %+v with backend %s", got, got.Backend.FormatDSN(), want, want.Backend.FormatDSN())
	}
}

// password is in every test DSN, and must be in no error.
const password = "hunter2"

func (in input) wantError(t *testing.T, want string) {
	t.Helper()
	_, err := in.load(t)
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got error %v, want one with %q", err, want)
	}
	if strings.Contains(err.Error(), password) {
		t.Errorf("the error shows the password: %v", err)
	}
}

func mustParseDSN(t *testing.T, dsn string) *mysql.Config {
	t.Helper()
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func defaults(t *testing.T) Config {
	t.Helper()
	return Config{
		Listen:         "127.0.0.1:4406",
		AdminListen:    "127.0.0.1:4407",
		Backend:        mustParseDSN(t, "root@tcp(127.0.0.1:3306)/"),
		DataDir:        "./bstproxy-data",
		DrainTimeout:   10 * time.Second,
		MaxConnections: 10000, SelfSigned: true,
		BST: BST{Grace: time.Second, MaxOutcomes: 256, MaxVersions: 4096, MaxRows: 100000},
	}
}

func TestLoad(t *testing.T) {
	grace := func(d time.Duration) func(*Config) {
		return func(c *Config) { c.BST.Grace = d }
	}
	tables := func(patterns ...TablePattern) func(*Config) {
		return func(c *Config) { c.BST.Tables = patterns }
	}
	stock, bank := TablePattern{Schema: "shop", Table: "stock"}, TablePattern{Schema: "bank", Wildcard: true}
	unchanged := func(*Config) {}
	const file = "bst: {grace: 2s}"

	tests := []struct {
		name   string
		in     input
		change func(*Config)
	}{
		{"defaults", input{}, unchanged},
		{"file of comments", input{file: "# nothing yet\n"}, unchanged},
		{"empty section", input{file: "bst:\n"}, unchanged},
		{"empty cluster section", input{file: "Cluster:\n"}, unchanged},
		{"null tables", input{file: "bst:\n  tables:\n"}, unchanged},
		{"service links", input{env: []string{"BSTPROXY_SERVICE_HOST=x", "BSTPROXY_PORT_4406_TCP=x"}}, unchanged},
		{"file over default", input{file: file}, grace(2 * time.Second)},
		{"dotted key", input{file: "bst.grace: 2s"}, grace(2 * time.Second)},
		{"empty variable is unset", input{file: file, env: []string{"BSTPROXY_GRACE="}}, grace(2 * time.Second)},
		{"variable over file", input{file: file, env: []string{"BSTPROXY_BST_GRACE=3s"}}, grace(3 * time.Second)},
		{"variable named after the flag", input{file: file, env: []string{"BSTPROXY_GRACE=3s"}}, grace(3 * time.Second)},
		{"flag over both", input{file: file, env: []string{"BSTPROXY_GRACE=3s"}, args: []string{"--grace=1s"}}, unchanged},
		{"zero needs no unit", input{file: "bst: {grace: 0}"}, grace(0)},
		{"one table for a list", input{file: "bst: {tables: shop.stock}"}, tables(stock)},
		{"a table on each line", input{file: "bst:\n  tables: |\n    shop.stock\n    bank.*\n"}, tables(stock, bank)},
		{"tables in a variable", input{env: []string{"BSTPROXY_TABLES=shop.stock, bank.*,"}}, tables(stock, bank)},
		{"repeated flag", input{args: []string{"--tables=shop.stock", "--tables=bank.*,shop.stock"}}, tables(stock, bank)},
		{"flag replaces the list", input{file: "bst: {tables: shop.stock}", args: []string{"--tables=bank.*"}}, tables(bank)},
		{"empty flag clears the list", input{file: "bst: {tables: shop.stock}", args: []string{"--tables="}}, unchanged},
		{"quoted comma in a flag", input{args: []string{"--tables=`a,\"b`.c,bank.*"}}, tables(TablePattern{Schema: `a,"b`, Table: "c"}, bank)},
		{"limit in a variable", input{env: []string{"BSTPROXY_BST_MAX_ROWS=7"}}, func(c *Config) { c.BST.MaxRows = 7 }},
		{"free ports", input{args: []string{"--listen=[::1]:0", "--admin-listen=[::1]:0"}}, func(c *Config) {
			c.Listen, c.AdminListen = "[::1]:0", "[::1]:0"
		}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			want := defaults(t)
			tt.change(&want)
			tt.in.want(t, want)
		})
	}
}

func TestFileNamedByVariable(t *testing.T) {
	path := filepath.Join(t.TempDir(), "settings")
	if err := os.WriteFile(path, []byte("data_dir: state"), 0o600); err != nil {
		t.Fatal(err)
	}
	want := defaults(t)
	want.DataDir = "state"
	input{env: []string{"BSTPROXY_CONFIG=" + path}}.want(t, want)
}

func TestLoadErrors(t *testing.T) {
	const dsn = "app:" + password + "@tcp(127.0.0.1:3306)/"
	tests := []struct {
		name string
		in   input
		want string
	}{
		{"misspelled key", input{file: "lisen: x"}, `unknown key "lisen"; did you mean listen?`},
		{"misspelled section", input{file: "bts: {grace: 1s}"}, "did you mean bst?"},
		{"misspelled nested key", input{file: "bst: {max_row: 1}"}, "did you mean bst.max_rows?"},
		{"flag spelling as a key", input{file: "data-dir: x"}, "did you mean data_dir?"},
		{"key outside its section", input{file: "grace: 1s"}, "did you mean bst.grace?"},
		{"unknown null key", input{file: "shards:"}, `unknown key "shards"`},
		{"unknown empty section", input{file: "[shards]", ext: ".toml"}, `unknown key "shards"`},
		{"number as a key", input{file: "bst: {1: x}"}, `unknown key "bst.1"`},
		{"known null key", input{file: "backend:"}, `"backend" has no value`},
		{"value for a section", input{file: "bst: true"}, `"bst" is a section`},
		{"section for a value", input{file: "listen: {}"}, "listen (from bstproxy.yaml): expected a single value"},
		{"key in two cases", input{file: "data_dir: a\nDATA_DIR: b"}, `"data_dir" is given twice`},
		{"constraints variable", input{env: []string{"BSTPROXY_CONSTRAINTS=x"}}, "BSTPROXY_CONSTRAINTS: constraints can be set only in the config file"},
		{"misspelled variable", input{env: []string{"BSTPROXY_BAKEND=" + dsn}}, "BSTPROXY_BAKEND; did you mean BSTPROXY_BACKEND?"},
		{"variable without its section", input{env: []string{"BSTPROXY_MAX_ROWS=1"}}, "did you mean BSTPROXY_BST_MAX_ROWS?"},
		{"variables disagree", input{env: []string{"BSTPROXY_GRACE=1s", "BSTPROXY_BST_GRACE=2s"}}, "different values for bst.grace"},
		{"no unit in a file", input{file: "bst: {grace: 5}"}, "bst.grace (from bstproxy.yaml): 5 needs a unit, such as 5s or 5ms"},
		{"no unit in a flag", input{args: []string{"--grace=0.5"}}, "bst.grace (from --grace): 0.5 needs a unit"},
		{"no unit in a variable", input{env: []string{"BSTPROXY_GRACE=5"}}, "bst.grace (from BSTPROXY_GRACE): 5 needs a unit"},
		{"negative grace", input{args: []string{"--grace=-1s"}}, "must not be negative"},
		{"grace in words", input{args: []string{"--grace=soon"}}, `"soon" is not a duration`},
		{"zero limit", input{file: "bst: {max_rows: 0}"}, `bst.max_rows (from bstproxy.yaml): "0" is not a whole number`},
		{"fractional limit", input{file: "bst: {max_versions: 1.5}"}, `"1.5" is not a whole number`},
		{"huge limit", input{file: "bst: {max_outcomes: 1e30}"}, "is too large"},
		{"port alone", input{file: "listen: 4406"}, `"4406" is not a host and a port`},
		{"port out of range", input{args: []string{"--admin-listen=:70000"}}, "admin_listen (from --admin-listen)"},
		{"DSN as an address", input{args: []string{"--listen=" + dsn}}, "is not a host and a port"},
		{"one port for both", input{args: []string{"--listen=127.0.0.1:4407"}}, "listen and admin_listen are both"},
		{"proxy as its own backend", input{args: []string{"--listen=127.0.0.1:3306"}}, "would connect to itself"},
		{"empty directory", input{args: []string{"--data-dir="}}, "data_dir (from --data-dir): must not be empty"},
		{"number as a directory", input{file: "data_dir: 010"}, "put it in quotes"},
		{"number as a table", input{file: "bst: {tables: [1.10]}"}, "expected a list of text values"},
		{"missing file", input{args: []string{"--config=absent.yaml"}}, "config file absent.yaml: no such file"},
		{"second fault is reported too", input{args: []string{"--listen=x", "--grace=x"}}, "bst.grace"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) { tt.in.wantError(t, tt.want) })
	}
}
