package rewriter

import (
	"slices"
	"strings"
)

// Place is what a statement's text says about the server that it belongs on.
type Place struct {
	// Schemas are those of the objects that it works on. An empty one is the connection's.
	Schemas []string
	// Qualifiers are other names before a dot, which may be those of schemas.
	Qualifiers []string
	// Variables are the system variables that it reads, but for those marked as global.
	Variables []string
	// AsksSchema is set for a data statement that calls DATABASE().
	AsksSchema bool
	// Homely is set if it uses something that exists only on the client's own connection, and says what.
	Homely string
}

var (
	objectWords   = set("TABLE TABLES VIEW PROCEDURE FUNCTION TRIGGER EVENT SEQUENCE PACKAGE")
	serverWords   = set("USER ROLE SERVER TABLESPACE LOGFILE INSTANCE RESOURCE SPATIAL SONAME")
	tableLeaders  = set("FROM JOIN INTO UPDATE REFERENCES TO RENAME CALL TABLE")
	tableTools    = set("ANALYZE CHECK CHECKSUM OPTIMIZE REPAIR LOCK FLUSH")
	schemaLists   = set("TABLES TRIGGERS EVENTS")
	tableLists    = set("COLUMNS FIELDS INDEX INDEXES KEYS")
	sessionCalls  = set("CONNECTION_ID GET_LOCK RELEASE_LOCK RELEASE_ALL_LOCKS IS_FREE_LOCK IS_USED_LOCK")
	sequenceCalls = set("NEXTVAL LASTVAL SETVAL")
	callsWithFrom = set("EXTRACT TRIM SUBSTRING SUBSTR MID")
)

func (s *Shape) locate(d Dialect) {
	p := &s.Place
	verb, scanned := s.word(s.verb), len(s.words) // the tables from this token on are known
	switch query := s.innerQuery(d); {
	case s.Kind.Data():
		p.Schemas, scanned = s.refSchemas(), 0
	case s.defines():
		if p.Schemas = s.definedSchemas(); query != nil {
			p.Schemas, scanned = append(p.Schemas, query.refSchemas()...), query.verb
		}
	case query != nil:
		p.Schemas, scanned = query.refSchemas(), 0
	case verb == "SHOW":
		p.Schemas = s.shownSchemas()
	case verb == "CALL", verb == "HANDLER", verb == "DESC", verb == "DESCRIBE", verb == "EXPLAIN" && s.Kind == Inert && !s.Has("FOR", "CONNECTION"):
		p.Schemas = s.listedSchemas(s.verb+1, false)
	case tableTools[verb]:
		if i := min(s.find(s.All(), "TABLE"), s.find(s.All(), "TABLES")) + 1; s.word(i) != "WITH" {
			p.Schemas = s.listedSchemas(i, true)
		}
	case s.Kind == Program, s.Kind == Unknown:
		p.Schemas = []string{""}
	case verb != "GET":
		return
	}
	stored := s.storesBody()
	for i := range s.words {
		s.locateName(i, i >= scanned, stored)
	}
	for _, list := range []*[]string{&p.Schemas, &p.Qualifiers, &p.Variables} {
		slices.Sort(*list)
		*list = slices.Compact(*list)
	}
	p.Homely = s.homely()
}

// locateName notes what token i says, unless it is a table that a scan has found. A stored
// body is resolved where it is stored, so its names matter only if they are another site's.
func (s *Shape) locateName(i int, scanned, stored bool) {
	p := &s.Place
	name, next := s.name(i)
	sequence := s.match(i-2, "VALUE", "FOR") || s.word(i-1) == "(" && sequenceCalls[s.word(i-2)]
	switch variable := strings.TrimPrefix(strings.TrimPrefix(name.Name, "@@session."), "@@local."); {
	case s.at(i).kind == tokenVariable && strings.HasPrefix(name.Name, "@@") && !strings.HasPrefix(name.Name, "@@global.") && !stored:
		p.Variables = append(p.Variables, strings.TrimPrefix(variable, "@@"))
	case !s.isName(i) || s.word(i-1) == ".":
	case s.asksSchema(i) && s.Kind.Data():
		p.AsksSchema = true
	case s.asksSchema(i) && !stored:
		p.Schemas = append(p.Schemas, "")
	case name.Schema == "" && (!sequence || stored):
	case !sequence && s.word(next) != "(" && (scanned || !s.leadsTable(i-1)):
	case stored:
		p.Qualifiers = append(p.Qualifiers, name.Schema)
	default:
		p.Schemas = append(p.Schemas, name.Schema)
	}
}

func (s *Shape) asksSchema(i int) bool {
	return (s.match(i, "DATABASE", "(", ")") || s.match(i, "SCHEMA", "(", ")")) && s.word(i-1) != "."
}

// leadsTable reports whether a table's name follows token i.
func (s *Shape) leadsTable(i int) bool {
	switch w := s.word(i); w {
	case "LIKE":
		return s.Starts("CREATE") && !s.storesBody() && i < s.find(s.All(), "(")+2
	case "AS":
		return s.word(i-1) == "RENAME"
	case "FROM":
		return !callsWithFrom[s.word(s.opening(i)-1)]
	default:
		return tableLeaders[w] && s.word(i-1) != "KEY"
	}
}

// opening returns the parenthesis that token i is in, or -1.
func (s *Shape) opening(i int) int {
	for depth := 0; i >= 0; i-- {
		if s.word(i) == ")" {
			depth++
		} else if s.word(i) == "(" {
			if depth--; depth < 0 {
				break
			}
		}
	}
	return i
}

// defines also covers a definition whose body has several statements.
func (s *Shape) defines() bool {
	return s.Kind == DDL || s.Kind == Program && (s.Starts("CREATE") || s.Starts("ALTER"))
}

// storesBody reports whether the statement defines a view or a stored program.
func (s *Shape) storesBody() bool {
	object := s.word(s.definedObject())
	return s.defines() && (object == "VIEW" || programWords[object])
}

// definedObject returns the token that says what sort of object a definition is about.
func (s *Shape) definedObject() int {
	for i := range s.outer(Span{s.verb, len(s.words)}) {
		w := s.word(i)
		if (objectWords[w] || w == "INDEX" || w == "DATABASE" || w == "SCHEMA" || serverWords[w] && s.word(i+1) != "INDEX") && s.word(i-1) != "=" {
			return i
		}
	}
	return len(s.words)
}

func (s *Shape) refSchemas() (schemas []string) {
	for _, ref := range s.Refs {
		if !ref.Shadowed && (ref.Schema != "" || !s.onlyResemblesTable(ref)) {
			schemas = append(schemas, ref.Schema)
		}
	}
	return schemas
}

// onlyResemblesTable reports whether the scanner has taken an alias or a column of a DELETE for a table.
func (s *Shape) onlyResemblesTable(ref Ref) bool {
	all := ref.Block.All
	if s.word(all.Start) != "DELETE" {
		return false
	}
	using, join := s.find(all, "USING"), s.find(all, "JOIN")
	if open := s.opening(ref.Span.Start); s.word(open-1) == "USING" && open > join {
		return true
	}
	return ref.Span.Start < using && using < min(join, all.End)
}

// innerQuery returns the data statement in an EXPLAIN, an ANALYZE or the definition of a table or view, with its tables alone.
func (s *Shape) innerQuery(d Dialect) *Shape {
	verb, object := s.word(s.verb), s.word(s.definedObject())
	explains := verb == "EXPLAIN" || verb == "DESC" || verb == "DESCRIBE" || verb == "ANALYZE"
	if !explains && (s.Kind != DDL || object != "TABLE" && object != "VIEW") {
		return nil
	}
	for i := s.verb + 1; i < len(s.words); i++ {
		w := s.word(i)
		common := w == "WITH" && (s.word(i+1) == "RECURSIVE" || s.word(i+2) == "AS" || s.word(i+2) == "(")
		if (w == "SELECT" || common || explains && dataVerbs[w]) && s.word(i-1) != "." {
			for s.word(i-1) == "(" {
				i--
			}
			inner := &Shape{words: s.words, verb: i}
			if inner.Kind = inner.kindOfVerb(); inner.scan(d) {
				return inner
			}
			break
		}
	}
	return nil
}

// listedSchemas reads the name at token i, and with more also those after commas.
func (s *Shape) listedSchemas(i int, more bool) (schemas []string) {
	for _, item := range s.commaList(Span{i, len(s.words)}) {
		name, _ := s.name(item.Start)
		if schemas = append(schemas, name.Schema); !more {
			break
		}
	}
	return schemas
}

// skipIf returns the token after any IF [NOT] EXISTS at token i.
func (s *Shape) skipIf(i int) int {
	if s.word(i) == "IF" {
		return s.find(Span{i, len(s.words)}, "EXISTS") + 1
	}
	return i
}

func (s *Shape) definedSchemas() []string {
	if s.Starts("TRUNCATE") && !s.Starts("TRUNCATE", "TABLE") {
		return s.listedSchemas(s.verb+1, false)
	}
	switch i := s.definedObject(); {
	case s.word(i) == "INDEX":
		return s.listedSchemas(s.find(Span{i, len(s.words)}, "ON")+1, false)
	case s.word(i) == "DATABASE", s.word(i) == "SCHEMA":
		i = s.skipIf(i + 1)
		if w := s.word(i); w == "DEFAULT" || w == "CHARACTER" || w == "CHARSET" || w == "COLLATE" || w == "COMMENT" {
			return []string{""}
		}
		return []string{s.at(i).text}
	case objectWords[s.word(i)]:
		if s.match(i, "PACKAGE", "BODY") {
			i++
		}
		return s.listedSchemas(s.skipIf(i+1), s.Starts("DROP") || s.Starts("RENAME"))
	}
	return nil
}

func (s *Shape) shownSchemas() []string {
	i := s.verb + 1
	for s.word(i) == "FULL" || s.word(i) == "EXTENDED" {
		i++
	}
	from := func(i int) bool { return s.word(i) == "FROM" || s.word(i) == "IN" }
	switch w, next := s.word(i), s.word(i+1); {
	case w == "CREATE" && (next == "DATABASE" || next == "SCHEMA"):
		return []string{s.at(s.skipIf(i + 2)).text}
	case s.match(i, "CREATE", "PACKAGE", "BODY"):
		return s.listedSchemas(i+3, false)
	case w == "CREATE" && objectWords[next], programWords[w] && next == "CODE":
		return s.listedSchemas(i+2, false)
	case tableLists[w] && from(i+1):
		name, after := s.name(i + 2)
		if from(after) {
			name.Schema = s.at(after + 1).text
		}
		return []string{name.Schema}
	case w == "TABLE" && next == "STATUS", w == "OPEN" && from(i+2):
		i++
	case !schemaLists[w]:
		return nil
	}
	if from(i + 1) {
		return []string{s.at(i + 2).text}
	}
	return []string{""}
}

func (s *Shape) homely() string {
	_, temporary := s.Temporary()
	switch {
	case s.Starts("SET"), s.Starts("LOCK"), s.Starts("HANDLER"):
		return s.word(s.verb)
	case s.Starts("FLUSH") && (s.Has("READ", "LOCK") || s.Has("FOR", "EXPORT")):
		return "LOCK"
	case temporary, s.Starts("CREATE") && s.Has("TEMPORARY", "SEQUENCE"):
		return "a temporary table"
	case s.storesBody():
		return ""
	}
	for _, call := range s.Calls {
		if name := strings.ToUpper(call.Name); call.Schema == "" && sessionCalls[name] {
			return name + "()"
		}
	}
	// LOAD DATA fills the variables of its column list itself.
	filled := map[string]bool{}
	for i, w := range s.words {
		if w.kind != tokenVariable || strings.HasPrefix(w.text, "@@") {
			continue
		}
		if s.Kind == Load && (s.word(i-1) == "(" || s.word(i-1) == ",") && !s.assignsBefore(i) {
			filled[w.text] = true
		} else if !filled[w.text] {
			return "a user variable"
		}
	}
	return ""
}

func (s *Shape) assignsBefore(end int) bool {
	for i := range end {
		if s.word(i) == "SET" && s.word(i-1) != "CHARACTER" {
			return true
		}
	}
	return false
}

// Commits reports whether the statement commits the open transaction, and is no part of the next.
func (s *Shape) Commits() bool {
	if s.defines() {
		return s.word(s.definedObject()-1) != "TEMPORARY" || s.Starts("ALTER")
	}
	return s.Kind == Inert && tableTools[s.word(s.verb)] && !s.Starts("LOCK")
}

// Explains reports whether the statement asks for the plan of another.
func (s *Shape) Explains() bool {
	return (s.Starts("EXPLAIN") || s.Starts("DESC") || s.Starts("DESCRIBE")) && slices.ContainsFunc(s.words, func(w *lexeme) bool { return dataVerbs[w.upper] })
}

// Operand returns the last name of a statement, such as the schema in USE or the name of a savepoint.
func (s *Shape) Operand() string { return s.at(len(s.words) - 1).text }
