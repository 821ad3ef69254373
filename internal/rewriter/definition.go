package rewriter

import "strings"

var keyWords = set("PRIMARY KEY INDEX UNIQUE FULLTEXT SPATIAL VECTOR FOREIGN PERIOD")

// ColumnDefinitions takes the output of SHOW CREATE TABLE, and returns the
// definitions of its columns and checks, less keys and AUTO_INCREMENT.
func ColumnDefinitions(createTable string, d Dialect) ([]string, bool) {
	st, _ := new(Cache).Read([]byte(createTable), d, false)
	open := st.find(st.All(), "(")
	if st.Kind != DDL || open == len(st.words) {
		return nil, false
	}
	var definitions []string
	for _, item := range st.commaList(Span{open + 1, st.closing(open)}) {
		// MySQL wants the name of a check to be unique in its schema.
		if st.word(item.Start) == "CONSTRAINT" {
			item.Start += 2
		}
		if keyWords[st.word(item.Start)] {
			continue
		}
		var edits []Edit
		if i := st.find(item, "AUTO_INCREMENT"); i < item.End {
			edits = append(edits, Edit{Span{i, i + 1}, func(*SQL) {}})
		}
		definitions = append(definitions, strings.TrimSpace(string(st.NewSQL().CopyWith(item, edits).Text)))
	}
	return definitions, true
}
