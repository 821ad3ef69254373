package catalog

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"bstproxy/internal/rewriter"
)

// keyIndex is the key table's index on the base table's primary key.
const keyIndex = "base_key"

const commentPrefix = "bstproxy "

// SideTable is a side table and the statement that makes it.
type SideTable struct {
	rewriter.Name
	Create  string
	Comment string
}

// SideTables defines the key table, the version table and the key log. Their
// comment tells the base table's name and whether they still match its layout.
func (l *Layout) SideTables() []SideTable {
	key := Join(l.Key(), ", ", func(c *Column) string {
		if c.Collation == "" {
			return c.In("") + " " + c.Type + " NULL"
		}
		return fmt.Sprintf("%s %s CHARACTER SET %s COLLATE %s NULL", c.In(""), c.Type, c.Charset, c.Collation)
	})
	versions := append([]string{"_bst_version BIGINT NOT NULL PRIMARY KEY", "_bst_key BIGINT NOT NULL", "_bst_own BOOL NOT NULL DEFAULT 0"}, l.namedDefinitions()...)
	versions = append(versions, "KEY (_bst_key)")
	for _, x := range l.Uniques {
		if parts, ok := x.parts(); ok {
			versions = append(versions, "KEY ("+parts+")")
		}
	}
	bodies := []string{
		"_bst_key BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY, _bst_stamp BIGINT NOT NULL DEFAULT 0, _bst_state LONGBLOB, " +
			key + ", UNIQUE KEY " + keyIndex + " (" + List("", l.Key()) + ")",
		strings.Join(versions, ", "),
		"_bst_tag BIGINT NOT NULL, _bst_seq BIGINT NOT NULL, _bst_writer BIGINT NULL, _bst_key BIGINT NULL, " + key + ", PRIMARY KEY (_bst_tag, _bst_seq)",
	}
	comment := fmt.Sprintf("%s%s %x", commentPrefix, hash(append(bodies, l.collation)...), l.Base.Name)
	var tables []SideTable
	for i, name := range []rewriter.Name{l.Keys, l.Versions, l.Log} {
		create := fmt.Sprintf("CREATE TABLE %s (%s) ENGINE=InnoDB ROW_FORMAT=DYNAMIC COLLATE=%s COMMENT='%s'", name.SQL(), bodies[i], l.collation, comment)
		tables = append(tables, SideTable{name, create, comment})
	}
	return tables
}

// namedDefinitions names the checks if MySQL's own names for them, which start with the table's, would be too long.
func (l *Layout) namedDefinitions() []string {
	var checks []int
	for i, definition := range l.definitions {
		if strings.HasPrefix(definition, "CHECK") {
			checks = append(checks, i)
		}
	}
	named := slices.Clone(l.definitions)
	if l.mariaDB || utf8.RuneCountInString(fmt.Sprint(l.Versions.Name, "_chk_", len(checks))) <= 64 {
		return named
	}
	for _, i := range checks {
		named[i] = fmt.Sprintf("CONSTRAINT %scheck_%s_%d %s", Prefix, hash(l.Base.Name), i, named[i])
	}
	return named
}

// parts writes the columns of a plain index like x. MariaDB's unique keys on long values have no plain form.
func (x Index) parts() (string, bool) {
	var parts []string
	size := int64(0)
	for i, c := range x.Columns {
		if x.Prefixes[i] > 0 {
			parts, size = append(parts, fmt.Sprintf("%s(%d)", c.In(""), x.Prefixes[i])), size+x.Prefixes[i]
		} else if parts, size = append(parts, c.In("")), size+c.Length; strings.HasSuffix(c.DataType, "text") || strings.HasSuffix(c.DataType, "blob") {
			return "", false
		}
	}
	return strings.Join(parts, ", "), size <= 700
}

// SideOf returns the base table that t is a side table of.
func (t *Table) SideOf() (rewriter.Name, bool) {
	var fingerprint string
	var base []byte
	n, _ := fmt.Sscanf(t.Comment, commentPrefix+"%s %x", &fingerprint, &base)
	return rewriter.Name{Schema: t.Schema, Name: string(base)}, n == 2 && strings.HasPrefix(t.Name.Name, Prefix)
}

// QuietLock is a named lock that the proxy holds while the table has no key in doubt.
func (l *Layout) QuietLock() string { return "_bst.quiet." + hash(l.Base.Schema, l.Base.Name) }
