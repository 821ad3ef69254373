package rewriter

import "strings"

var verbs = map[string]Kind{
	"SELECT": Select, "(": Select, "VALUES": Select, "TABLE": Select, "DO": Select,
	"INSERT": Insert, "REPLACE": Insert, "UPDATE": Update, "DELETE": Delete,
	"CALL": Program, "HANDLER": Program, "CHECKSUM": Program,
	"CREATE": DDL, "ALTER": DDL, "DROP": DDL, "RENAME": DDL, "TRUNCATE": DDL,
	"USE": Inert, "HELP": Inert, "GET": Inert, "GRANT": Inert, "REVOKE": Inert, "FLUSH": Inert,
	"RESET": Inert, "PURGE": Inert, "CHECK": Inert, "OPTIMIZE": Inert, "REPAIR": Inert, "CACHE": Inert,
	"CHANGE": Inert, "STOP": Inert, "INSTALL": Inert, "UNINSTALL": Inert, "SHUTDOWN": Inert,
	"BACKUP": Inert, "SIGNAL": Inert, "RESIGNAL": Inert,
	"COMMIT": End, "SAVEPOINT": Savepoint, "RELEASE": Savepoint, "LOCK": LockTables, "UNLOCK": UnlockTables,
	"XA": XA, "KILL": Kill, "PREPARE": Prepare, "EXECUTE": Execute, "DEALLOCATE": Deallocate,
}

var (
	programWords = set("PROCEDURE FUNCTION TRIGGER EVENT PACKAGE")
	timeouts     = set("MAX_STATEMENT_TIME INNODB_LOCK_WAIT_TIMEOUT LOCK_WAIT_TIMEOUT")
	dataVerbs    = set("SELECT INSERT REPLACE UPDATE DELETE")
)

func (s *Shape) classify() Kind {
	several := false
	for _, w := range s.words {
		if w.kind == tokenBroken {
			return Unknown
		}
		several = several || w.upper == ";"
	}
	if several {
		return Program
	}
	if s.match(0, "SET", "STATEMENT") {
		s.verb = s.find(s.All(), "FOR") + 1
		for _, item := range s.commaList(Span{2, s.verb - 1}) {
			s.Tuned = s.Tuned || !timeouts[s.word(item.Start)]
		}
	}
	return s.kindOfVerb()
}

// find returns the first outer token of a span that is the given word, or the span's end.
func (s *Shape) find(span Span, word string) int {
	for i := range s.outer(span) {
		if s.word(i) == word {
			return i
		}
	}
	return span.End
}

func (s *Shape) kindOfVerb() Kind {
	verb, next := s.word(s.verb), s.word(s.verb+1)
	switch {
	case len(s.words) == 0:
		return Inert
	case next == "BST" && (verb == "SHOW" || verb == "EXPLAIN" && s.verb+2 < len(s.words)), verb == "SET" && s.ownVariable() != "", s.setsConstraints(), verb == "BST" && next != ":":
		return Own
	case verb == "WITH":
		for i := range s.outer(s.All()) {
			if dataVerbs[s.word(i)] {
				return verbs[s.word(i)]
			}
		}
		return Select
	case verb == "SET":
		if s.Effects = next != "PASSWORD" && s.Has("("); s.Effects {
			return Select
		}
		return Inert
	case verb == "SHOW":
		return inertUnless(s.Has("SELECT") || s.Has("WHERE") && s.Has("("))
	case verb == "EXPLAIN", verb == "DESCRIBE", verb == "DESC":
		return inertUnless(s.Has("ANALYZE"))
	case verb == "ANALYZE":
		return inertUnless(!s.Has("TABLE") && !s.Has("TABLES"))
	case verb == "LOAD" && next == "INDEX", verb == "START" && next != "TRANSACTION":
		return Inert
	case (verb == "LOCK" || verb == "UNLOCK") && next == "INSTANCE":
		return Inert
	case (verb == "LOCK" || verb == "UNLOCK") && next != "TABLE" && next != "TABLES":
		return Unknown
	case verb == "LOAD":
		return Load
	case verb == "START", verb == "BEGIN" && next != "NOT":
		return Begin
	case verb == "ROLLBACK" && s.Has("TO"):
		return Savepoint
	case verb == "ROLLBACK":
		return End
	case verb == "DROP" && next == "PREPARE":
		return Deallocate
	}
	if kind, known := verbs[verb]; known {
		return kind
	}
	return Unknown
}

func inertUnless(runs bool) Kind {
	if runs {
		return Program
	}
	return Inert
}

var (
	clockWords    = set("CURRENT_TIMESTAMP CURRENT_DATE CURRENT_TIME LOCALTIME LOCALTIMESTAMP UTC_DATE UTC_TIME UTC_TIMESTAMP")
	clockCalls    = set("NOW CURDATE CURTIME UNIX_TIMESTAMP")
	volatileCalls = set("RAND UUID UUID_SHORT UUID_V4 UUID_V7 SYS_GUID SYSDATE RANDOM_BYTES ENCRYPT ROWNUM LASTVAL")
	effectCalls   = set("SLEEP GET_LOCK RELEASE_LOCK RELEASE_ALL_LOCKS NEXTVAL SETVAL BENCHMARK " +
		"MASTER_POS_WAIT SOURCE_POS_WAIT MASTER_GTID_WAIT WAIT_FOR_EXECUTED_GTID_SET")
)

func (s *Shape) markFeatures() {
	called := map[Name]bool{}
	for i, w := range s.words {
		switch w.kind {
		case tokenParam:
			s.params = append(s.params, i)
		case tokenVariable:
			s.Reserved = s.Reserved || NamesReserved(w.text)
			s.Clock = s.Clock || strings.HasSuffix(w.text, "timestamp")
			s.Diagnostics = s.Diagnostics || diagnosticVariable(w.text) != ""
			s.LastID = s.LastID || strings.HasSuffix(w.text, "last_insert_id") || strings.HasSuffix(w.text, "identity")
		case tokenWord, tokenName:
			lower := strings.ToLower(w.text)
			if s.columns[lower] = true; !ascii(lower) {
				s.columns[""] = true
			}
			s.AllColumns = s.AllColumns || lower == "_rowid"
			if name, next := s.name(i); s.word(next) == "(" && s.word(i-1) != "." {
				s.markCall(strings.ToUpper(name.Name), s.word(next+1) != ")")
				if !called[name] {
					called[name], s.Calls = true, append(s.Calls, name)
				}
			}
		}
		s.markWord(i)
	}
	if s.Starts("SET") {
		s.Variables = s.assignedVariables()
	}
	s.Settings = s.Settings || s.Starts("USE")
}

func (s *Shape) markCall(name string, hasArguments bool) {
	s.Clock = s.Clock || clockCalls[name]
	s.LastID = s.LastID || name == "LAST_INSERT_ID"
	s.Random = s.Random || name == "RAND"
	s.Volatile = s.Volatile || volatileCalls[name]
	s.Effects = s.Effects || effectCalls[name] || name == "LAST_INSERT_ID" && hasArguments
	s.Diagnostics = s.Diagnostics || name == "ROW_COUNT" || name == "FOUND_ROWS"
	s.Settings = s.Settings || name == "RELEASE_ALL_LOCKS"
}

func (s *Shape) markWord(i int) {
	switch w, next := s.word(i), s.word(i+1); w {
	case "*":
		s.AllColumns = s.AllColumns || next == "FROM" || next == "," || next == "INTO" || i+1 == len(s.words)
	case "NATURAL", "TABLE":
		s.AllColumns = true
	case ":=":
		s.Effects = true
	case "INTO", "DO":
		s.Effects = s.Effects || s.Kind == Select
	case "NEXT":
		s.Effects = s.Effects || next == "VALUE"
	case "PREVIOUS":
		s.Volatile = s.Volatile || next == "VALUE"
	case "AGAINST":
		s.FullText = s.FullText || next == "("
	case "IGNORE":
		s.Ignore = s.Ignore || next != "INDEX" && next != "KEY"
	case "SKIP":
		s.Ignore = s.Ignore || next == "LOCKED"
	case "NOWAIT":
		s.NoWait = s.NoWait || s.Lock != NoLock
	case "IS", "ISNULL":
		at := i - 1
		if w == "ISNULL" {
			at = s.closing(i+1) - 1
		}
		for s.word(at) == ")" {
			at--
		}
		if s.isName(at) && (w == "ISNULL" || next == "NULL") {
			s.NullTested = append(s.NullTested, s.at(at).text)
		}
	case "SQL_CALC_FOUND_ROWS":
		s.CalcRows = true
	case "LIMIT", "FETCH":
		s.Limited = true
	case "SHARE":
		if s.word(i-1) == "FOR" || next == "MODE" {
			s.Lock = max(s.Lock, ShareLock)
		}
	case "UPDATE":
		if s.word(i-1) == "FOR" && i != s.verb {
			s.Lock = UpdateLock
		}
		s.Upsert = s.Upsert || s.word(i-1) == "KEY"
	case "REPLACE":
		s.Replace = s.Replace || next != "(" && (s.Kind == Insert || s.Kind == Load)
		s.Upsert = s.Upsert || s.Replace
	case "EXECUTE", "PREPARE", "XA", "HANDLER":
		s.Dynamic = true
	case "USE":
		s.Dynamic = s.Dynamic || next != "INDEX" && next != "KEY"
	default:
		s.Clock = s.Clock || clockWords[w]
	}
}
