package catalog

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// The lists of what a table's definition may have. What is on none of them makes the table Unlisted,
// so a clause that a later server adds is safe. They are patterns for rewriter.Terms.Form.

func clauses(patterns ...string) *regexp.Regexp {
	return regexp.MustCompile("^(?:(?:" + strings.Join(patterns, "|") + ") )*")
}

const word = `[A-Z_][A-Z0-9_]*`

var (
	// columnTypes are those whose values Digest tells apart.
	columnTypes = strings.Fields(`tinyint smallint mediumint int bigint decimal float double bit date time datetime timestamp year
		char varchar binary varbinary tinytext text mediumtext longtext tinyblob blob mediumblob longblob enum set json uuid inet4 inet6 vector
		geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection geomcollection`)

	columnAttributes = clauses("UNSIGNED", "ZEROFILL", "CHARACTER SET "+word, "COLLATE "+word, "(?:NOT )?NULL", "AUTO_INCREMENT", "INVISIBLE",
		"COMPRESSED", "SRID number", "COMMENT string", "CHECK group", "GENERATED ALWAYS AS group (?:VIRTUAL|STORED)",
		"ON UPDATE CURRENT_TIMESTAMP(?: group)?",
		"DEFAULT (?:NULL|(?:- )?number|(?:_[A-Z0-9]+ )?string|name|group|"+word+" group|CURRENT_TIMESTAMP)")

	indexHead    = regexp.MustCompile(`^(?:PRIMARY KEY|(?:UNIQUE |FULLTEXT |SPATIAL )?KEY name) group `)
	indexParts   = clauses("name(?: group)?", "group", "DESC", ",")
	indexOptions = clauses("USING (?:BTREE|HASH)", "COMMENT string", "INVISIBLE", "IGNORED", "WITH PARSER name")

	foreignKey = clauses(`FOREIGN KEY group REFERENCES name(?: \. name)? group`, "ON (?:DELETE|UPDATE) (?:RESTRICT|NO ACTION|CASCADE|SET NULL)")
	check      = clauses("CHECK group", "NOT ENFORCED")
	period     = clauses("PERIOD FOR name group")

	// ROW_FORMAT is judged by the format that the table really has.
	tableOptions = clauses("ENGINE = INNODB", "DEFAULT CHARSET = "+word, "COLLATE = "+word, "COMMENT = string", "ROW_FORMAT = "+word,
		"(?:AUTO_INCREMENT|KEY_BLOCK_SIZE|MIN_ROWS|MAX_ROWS|AVG_ROW_LENGTH|PACK_KEYS|CHECKSUM|DELAY_KEY_WRITE) = number",
		"STATS_(?:PERSISTENT|AUTO_RECALC|SAMPLE_PAGES) = number", "TABLESPACE name", "(?:DEFAULT )?ENCRYPTION = string",
		"(?:SUB)?PARTITION BY (?:LINEAR )?(?:HASH|KEY) group", "(?:SUB)?PARTITIONS number", "PARTITION BY (?:RANGE|LIST)(?: COLUMNS)? group", "group")
	partitions = clauses("(?:SUB)?PARTITION (?:name|"+word+")", "VALUES (?:LESS THAN (?:group|MAXVALUE)|IN group)", "DEFAULT",
		"ENGINE = INNODB", "COMMENT = string", "group", ",")
)

var unpadded = regexp.MustCompile(`_(nopad|0900)_.*(ci|cs)$`)

// readFeatures takes the definitions for the version table, and notes what else the table has.
func (l *Layout) readFeatures(d rewriter.Definition) error {
	for _, c := range l.Columns {
		if !slices.Contains(columnTypes, c.DataType) {
			return unfit(fmt.Sprintf("column %s has the type %s, whose values bstproxy cannot compare", c.Name, c.DataType))
		}
	}
	// The server lists the columns first, and a generated one after those that it uses.
	zoned := map[*Column]bool{}
	for _, item := range d.Items {
		switch terms := item.Terms; terms[0].Form {
		case rewriter.NameForm:
			l.definitions = append(l.definitions, item.SQL)
			l.readColumn(terms, zoned)
		case "CHECK":
			l.definitions = append(l.definitions, item.SQL)
			l.allow(check, terms, "a check")
			l.readCheck(terms, zoned)
		case "FOREIGN":
			l.allow(foreignKey, terms, "a foreign key")
		case "PERIOD":
			l.allow(period, terms, "a period")
			l.baseOnly("it has a period")
		default:
			l.readIndex(terms, zoned)
		}
	}
	// InnoDB pads such a key before it compares, and so keeps both 'ß' and 'ss', which SQL takes for equal.
	if l.mariaDB && slices.ContainsFunc(l.Key(), func(c *Column) bool { return c.DataType == "char" && unpadded.MatchString(c.Collation) }) {
		l.unlisted("its primary key has a CHAR column with a NO PAD collation")
	}
	l.readOptions(d.Options)
	return nil
}

func (l *Layout) unlisted(reason string) { l.Unlisted = cmp.Or(l.Unlisted, reason) }
func (l *Layout) baseOnly(reason string) { l.BaseOnly = cmp.Or(l.BaseOnly, reason) }

// allow names the first of the terms that is not on the list.
func (l *Layout) allow(list *regexp.Regexp, terms rewriter.Terms, owner string) {
	known := strings.Count(list.FindString(terms.Form()), " ")
	if known < len(terms) {
		l.unlisted(fmt.Sprintf("%s has a clause that bstproxy does not know, at %s", owner, describe(terms[known])))
	}
}

// describe keeps values out of the status.
func describe(t rewriter.Term) string {
	if t.Form == rewriter.StringForm || t.Form == rewriter.NumberForm {
		return "a " + t.Form
	}
	return t.Text
}

func (l *Layout) readColumn(terms rewriter.Terms, zoned map[*Column]bool) {
	c := l.Column(terms[0].Text)
	if c == nil || len(terms) < 2 {
		l.unlisted("information_schema does not show column " + terms[0].Text)
		return
	}
	attributes := terms[2:]
	if len(attributes) > 0 && attributes[0].Form == rewriter.GroupForm {
		attributes = attributes[1:]
	}
	l.allow(columnAttributes, attributes, "column "+c.Name)
	zoned[c] = c.DataType == "timestamp"
	for i := 1; i < len(attributes); i++ {
		switch attributes[i-1].Form {
		case "AS":
			l.readGenerated(c, attributes[i].Inner, zoned)
		case "CHECK":
			l.readCheck(attributes[i].Inner, zoned)
		case "DEFAULT":
			if mayBeMangled(attributes[i:min(i+2, len(attributes))]) {
				l.baseOnly("the server may not show the default of " + c.Name + " as it is")
			}
		}
	}
	if c.Name == "FTS_DOC_ID" {
		l.StaysPrepared = "InnoDB does not take back an earlier value of its column FTS_DOC_ID"
	}
}

func (l *Layout) readGenerated(c *Column, expression rewriter.Terms, zoned map[*Column]bool) {
	l.Computes, zoned[c] = true, zoned[c] || l.readsZone(expression, zoned)
	c.sources = l.named(expression)
	if mayBeMangled(expression) {
		l.unlisted("the server may not show the expression of " + c.Name + " as it is")
	}
	if c.Virtual {
		l.noteVirtual()
		return
	}
	// Some offset gives back any one date of a timestamp. Two of them may come from writers in different zones.
	// MariaDB computes a column anew whenever an update reads it, as the WHERE may in the base table alone.
	oneDate := !l.mariaDB && !l.Zoned && c.DataType == "date" && l.isDateOfTimestamp(expression)
	if !oneDate && (c.Temporal() || !l.steady(expression) || l.readsPadded(expression)) {
		l.baseOnly("generated column " + c.Name + " may depend on the settings of its writer")
	}
	l.Zoned = l.Zoned || zoned[c]
}

func (l *Layout) noteVirtual() {
	for _, c := range l.Columns {
		c.besideVirtual = true
	}
}

func (l *Layout) readCheck(expression rewriter.Terms, zoned map[*Column]bool) {
	l.Computes = true
	switch {
	case mayBeMangled(expression):
		l.baseOnly("the server may not show a check as it is")
	case !l.steady(expression):
		l.baseOnly("a check may depend on the settings of the writer")
	}
	l.Zoned = l.Zoned || l.readsZone(expression, zoned)
}

func (l *Layout) readIndex(terms rewriter.Terms, zoned map[*Column]bool) {
	head := strings.Count(indexHead.FindString(terms.Form()), " ")
	if head == 0 {
		l.unlisted("it has an index or a constraint that bstproxy does not know, at " + describe(terms[0]))
		return
	}
	index, parts := "index "+terms[head-2].Text, terms[head-1].Inner
	if terms[0].Form == "PRIMARY" {
		index = "its primary key"
	}
	if strings.Contains(parts.Form(), "WITHOUT OVERLAPS ") {
		l.unlisted(index + " forbids periods that overlap")
	}
	l.allow(indexParts, parts, index)
	l.allow(indexOptions, terms[head:], index)
	if terms[0].Form == "SPATIAL" {
		l.baseOnly(index + " is spatial")
	}
	for i, part := range parts {
		isExpression := part.Form == rewriter.GroupForm && (i == 0 || parts[i-1].Form == ",")
		c := l.Column(part.Text)
		l.noteSources(part, isExpression)
		isVirtual := part.Form == rewriter.NameForm && c != nil && c.Virtual
		if isExpression || isVirtual {
			l.noteVirtual()
			l.baseOnly(index + " is on an expression or a virtual column")
			l.ZoneIndexed = l.ZoneIndexed || l.readsZone(parts[i:i+1], zoned)
			// The proxy's connections would compute the value in their own time zone to look for collisions.
			if terms[0].Form == "UNIQUE" && l.readsZone(parts[i:i+1], zoned) {
				l.unlisted(index + " is unique, and depends on the time zone")
			}
		}
	}
}

func (l *Layout) noteSources(indexPart rewriter.Term, isExpression bool) {
	sources := l.named(rewriter.Terms{indexPart})
	if !isExpression && len(sources) > 0 {
		sources = sources[0].sources
	}
	for _, c := range sources {
		c.FeedsIndex = true
	}
}

func (l *Layout) readOptions(options rewriter.Terms) {
	l.allow(tableOptions, options, "the table")
	form := options.Form()
	if strings.Contains(form, "PARTITION BY RANGE ") || strings.Contains(form, "PARTITION BY LIST ") {
		l.baseOnly("its partitions may have no place for a row")
	}
	if strings.HasSuffix(form, "group group ") || strings.HasSuffix(form, "number group ") {
		l.allow(partitions, options[len(options)-1].Inner, "a partition")
	}
}
