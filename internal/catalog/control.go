package catalog

import (
	"regexp"
	"strings"
)

// control is what the statements of a procedure or a compound statement may do that no trigger sees.
type control struct {
	commits    bool // it may end the transaction
	endsBranch bool
	decides    bool // it may commit or roll back a prepared branch
	survives   bool // it may go on after a deadlock has ended the transaction
	savepoints bool // it may set one, or roll back to one
	// emptied and repartitioned are the statements that do so to a table.
	emptied, repartitioned string
	schema                 string
}

// phrase lets white space and comments stand for each space.
func phrase(pattern string) *regexp.Regexp {
	return regexp.MustCompile(strings.ReplaceAll(pattern, " ", `(?:\s|/\*(?s:.*?)\*/|/\*m?!\d*|\*/|(?:--|#).*)+`))
}

// A verb counts only before what can follow it in SQL, since bodies have prose in their comments and strings.
var (
	commits = phrase(`\b((commit|autocommit|truncate)\b|start transaction|rollback( work)?( )?(;|$|(and|no|release)\b)|begin( work)?( )?(;|$)` +
		`|(create( or replace)?|alter|drop|rename) (tables?|view|index|unique|fulltext|spatial|vector|database|schema|user|role|event|function|aggregate` +
		`|procedure|trigger|sequence|server|package|algorithm|definer|sql|online|ignore|tablespace|logfile|instance)\b` +
		`|(analyze|check|optimize|repair|lock|unlock)( local| no_write_to_binlog)? (tables?|view)\b|(cache|load) index\b|set (password|default role)\b` +
		`|(start|stop|reset|change) (all|slave|replica|master|replication|query|binary)\b|(un)?install (plugin|soname|component)\b|backup (stage|lock)\b` +
		`|flush (local|no_write_to_binlog|tables?|privileges|status|hosts|query|user_\w+|\w+_statistics|optimizer_costs|ssl|master|slave|(\w+ )?logs)\b` +
		`|grant\b[^;]*\bto\b|revoke\b[^;]*\bfrom\b)`)
	savepoints     = phrase(`\b(savepoint|rollback( work)? to)\b`)
	catchesAll     = regexp.MustCompile(`\b(sqlexception|1213|40001|1020|hy000)\b`)
	endsBranch     = phrase(`\bxa end\b`)
	decides        = phrase(`\bxa (commit|rollback)\b`)
	empties        = phrase(`\btruncate\b[^;]*|\bdrop tables?\b[^;]*|\bor replace table [^;(]*?(\(|;|$|\b(as|like|select)\b)`)
	repartitioning = phrase(`\balter\b[^;]*\b(drop|truncate|exchange|convert) partition\b[^;]*`)
)

var (
	// With no quote in it, this is either a comment or part of a string, however the quotes around it are mangled.
	plainComment  = regexp.MustCompile("(?m)(--[ \t]|#)[^'\"`*\n]*$|/\\*\\s[^'\"`*\n]*\\*/")
	qualifiedName = regexp.MustCompile("(" + wordPattern.String() + ")[`\"]?\\s*\\.\\s*[`\"]?" + wordPattern.String())
)

// readControl takes text in lower case, without calls of TRUNCATE().
func readControl(schema, text string) *control {
	text = plainComment.ReplaceAllString(text, " ")
	within := func(statements *regexp.Regexp) string { return strings.Join(statements.FindAllString(text, -1), " ") }
	return &control{
		commits: commits.MatchString(text), endsBranch: endsBranch.MatchString(text), savepoints: savepoints.MatchString(text),
		survives: strings.Contains(text, "handler") && catchesAll.MatchString(text), decides: decides.MatchString(text),
		emptied: within(empties), repartitioned: within(repartitioning), schema: schema,
	}
}

func (r *Reach) addControl(c *control) {
	r.Commits, r.EndsBranch, r.Savepoints = r.Commits || c.commits, r.EndsBranch || c.endsBranch, r.Savepoints || c.savepoints
	r.Survives, r.Decides = r.Survives || c.survives, r.Decides || c.decides
	r.Emptied = append(r.Emptied, r.catalog.namedIn(c.emptied, c.schema)...)
	r.Repartitioned = append(r.Repartitioned, r.catalog.namedIn(c.repartitioned, c.schema)...)
}

// namedIn lists the tables that SQL may name under a default schema.
func (c *Catalog) namedIn(sql, schema string) (tables []*Table) {
	if sql == "" {
		return nil
	}
	all := program{schema: schema, words: wordsOf(sql)}
	for _, t := range c.Tables {
		if !all.names(t.Schema, t.Name.Name) {
			continue
		}
		ofItsSchema := program{schema: schema, words: wordsOf(qualifiedName.ReplaceAllStringFunc(sql, func(name string) string {
			if qualifier := wordPattern.FindString(name); !strings.Contains(strings.ToLower(t.Schema+"."+t.Name.Name), qualifier) {
				return " "
			}
			return name
		}))}
		if ofItsSchema.names(t.Schema, t.Name.Name) {
			tables = append(tables, t)
		}
	}
	return tables
}
