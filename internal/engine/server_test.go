package engine

import (
	"strings"
	"testing"

	"bstproxy/internal/rewriter"
)

func TestUntestedSeriesAreNamed(t *testing.T) {
	for dialect, want := range map[rewriter.Dialect]string{
		{MariaDB: true, Version: 101119}: "",
		{MariaDB: true, Version: 110809}: "",
		{Version: 50729}:                 "",
		{Version: 90704}:                 "",
		{MariaDB: true, Version: 110402}: "MariaDB 11.4",
		{Version: 80406}:                 "",
		{Version: 80200}:                 "MySQL 8.2",
		{Version: 110800}:                "MySQL 11.8",
	} {
		if got, _, _ := strings.Cut(server{Dialect: dialect}.untested(), " is untested"); got != want {
			t.Errorf("%+v: the warning names %q, want %q", dialect, got, want)
		}
	}
}
