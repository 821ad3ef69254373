package rewriter

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// systemVariable reads the target of a SET at token i. The scope is "", "session",
// "global", or "@@" for @@name alone.
func (s *Shape) systemVariable(i int) (scope, name string, next int) {
	if w := s.word(i); w == "SESSION" || w == "LOCAL" || w == "GLOBAL" {
		scope, i = strings.ToLower(w), i+1
	}
	name = strings.ToLower(s.at(i).text)
	if bare, isSystem := strings.CutPrefix(name, "@@"); isSystem {
		var scoped bool
		if scope, name, scoped = strings.Cut(bare, "."); !scoped {
			scope, name = "@@", bare
		}
	}
	return strings.Replace(scope, "local", "session", 1), name, i + 1
}

// assignedVariables lists the system variables that a SET names. For SET NAMES and the like, that is the word after SET.
func (s *Shape) assignedVariables() (names []string) {
	for _, item := range s.commaList(Span{s.verb + 1, len(s.words)}) {
		if _, name, _ := s.systemVariable(item.Start); !strings.HasPrefix(name, "@") {
			names = append(names, name)
		}
	}
	return names
}

// ownVariable returns the proxy's variable that a SET starts with, if any.
func (s *Shape) ownVariable() string {
	if scope, name, _ := s.systemVariable(s.verb + 1); scope != "global" && (name == "bst_reads" || name == "bst_assume") {
		return name
	}
	return ""
}

// OwnAssignment reads "SET bst_x = value". The value is a literal or a bare word.
func (st *Statement) OwnAssignment() (name string, value Literal, ok bool) {
	_, name, next := st.systemVariable(st.verb + 1)
	if value = st.Literal(Span{next + 1, len(st.words)}); value.Kind == Computed && next+2 == len(st.words) && st.isName(next+1) {
		value = Literal{Kind: String, Text: st.at(next + 1).text}
	}
	return name, value, (st.word(next) == "=" || st.word(next) == ":=") && value.Kind != Computed
}

// NextIsolation reports whether the statement sets the isolation level of the
// next transaction only, which no variable shows. The level is spelt like
// READ-COMMITTED, or is empty if the text does not tell it.
func (st *Statement) NextIsolation() (level string, sets bool) {
	if !st.Starts("SET") {
		return "", false
	}
	for _, item := range st.commaList(Span{st.verb + 1, len(st.words)}) {
		if i := st.find(item, "LEVEL"); st.Starts("SET", "TRANSACTION") && i < item.End {
			return strings.TrimSuffix(st.word(i+1)+"-"+st.word(i+2), "-"+st.word(item.End)), true
		}
		if scope, name, next := st.systemVariable(item.Start); scope == "@@" && (name == "tx_isolation" || name == "transaction_isolation") {
			if l := st.Literal(Span{next + 1, item.End}); l.Kind == String {
				level = strings.ToUpper(l.Text)
			}
			sets = true
		}
	}
	return level, sets
}

// NextAccess reports whether a SET says if the next transaction alone is read-only, which no variable shows.
func (s *Shape) NextAccess() bool {
	return s.Starts("SET", "TRANSACTION") && (s.Has("ONLY") || s.Has("WRITE")) ||
		slices.ContainsFunc(s.words, func(w *lexeme) bool { return w.text == "@@tx_read_only" || w.text == "@@transaction_read_only" })
}

// Autocommit reports whether a SET may switch autocommit on, which commits, and whether its text shows that it does.
func (st *Statement) Autocommit() (maybe, surely bool) {
	for _, item := range st.commaList(Span{st.verb + 1, len(st.words)}) {
		scope, name, next := st.systemVariable(item.Start)
		if name != "autocommit" || scope == "global" || !st.Starts("SET") {
			continue
		}
		value := ""
		if next+2 == item.End {
			value = strings.ToUpper(cmp.Or(st.word(next+1), st.Literal(Span{next + 1, item.End}).Text))
		}
		maybe, surely = maybe || value != "0" && value != "OFF" && value != "FALSE", surely || value == "1" || value == "ON" || value == "TRUE"
	}
	return maybe, surely
}

// Resolution reads BST RESOLVE id COMMIT|ABORT [BY name].
func (s *Shape) Resolution() (id Span, commit bool, by Span, ok bool) {
	if len(s.words) == 6 && s.word(4) == "BY" {
		by = Span{5, 6}
	}
	commit = s.word(3) == "COMMIT"
	return Span{2, 3}, commit, by, s.Starts("BST", "RESOLVE") && (commit || s.word(3) == "ABORT") && (len(s.words) == 4 || !by.Empty())
}

// List cuts the statement, from a token on, at its commas.
func (s *Shape) List(from int) (items []Span) {
	for start, i := from, from; len(s.words) > from && i <= len(s.words); i++ {
		if i == len(s.words) || s.word(i) == "," {
			items, start = append(items, Span{start, i}), i+1
		}
	}
	return items
}

// Skeleton is the start of the statement, with ? for each literal.
func (s *Shape) Skeleton() string { return s.skeleton(s.All()) }

func (s *Shape) skeleton(span Span) string {
	const most = 400
	var text strings.Builder
	for i := span.Start; i < span.End; i++ {
		w := s.words[i]
		if text.Len() > most {
			return text.String() + " ..."
		}
		if i > span.Start && w.upper != "," && w.upper != "." && w.upper != ")" && s.word(i-1) != "." && s.word(i-1) != "(" {
			text.WriteByte(' ')
		}
		if w.kind.literal() || w.kind == tokenBroken {
			text.WriteByte('?')
		} else {
			text.WriteString(w.text)
		}
	}
	return text.String()
}

// KillTarget returns where a KILL names a connection.
func (s *Shape) KillTarget() Span {
	last := len(s.words) - 1
	if s.word(last) == ")" {
		last--
	}
	if s.Has("ID") || s.Has("USER") || s.at(last-1).kind == tokenSymbol && s.word(last-1) != "(" {
		return Span{}
	}
	return Span{last, last + 1}
}

// Handle returns, in lower case, the name in PREPARE, EXECUTE or DEALLOCATE
// PREPARE. It is empty for EXECUTE IMMEDIATE.
func (s *Shape) Handle() string {
	i := s.verb + 1
	if s.Kind == Deallocate {
		i++
	} else if s.Starts("EXECUTE", "IMMEDIATE") && i+1 < len(s.words) && s.word(i+1) != "USING" {
		return ""
	}
	return strings.ToLower(s.at(i).text)
}

// Source returns the text operand of PREPARE or EXECUTE IMMEDIATE, if evaluating it has no effects.
func (s *Shape) Source() (Span, bool) {
	span := Span{s.verb + 2, s.find(s.All(), "USING")}
	if s.Kind == Prepare {
		span.Start++
	}
	for _, call := range s.Calls {
		if call.Schema != "" || !strings.EqualFold(call.Name, "CONCAT") {
			return span, false
		}
	}
	return span, !span.Empty() && !s.Effects
}

// Arguments returns what follows USING in an EXECUTE.
func (s *Shape) Arguments() []Span {
	return s.commaList(Span{s.find(s.All(), "USING") + 1, len(s.words)})
}

// Binds reports whether st, an EXECUTE, passes a constant or a variable for each parameter of prepared.
func (st *Statement) Binds(prepared *Statement) bool {
	arguments := st.Arguments()
	return len(arguments) == len(prepared.params) && !slices.ContainsFunc(arguments, func(a Span) bool {
		return !st.constant(a) && (a.End != a.Start+1 || st.at(a.Start).kind != tokenVariable)
	})
}

// Explained returns the statement after EXPLAIN BST.
func (st *Statement) Explained() []byte {
	return st.NewSQL().Copy(Span{st.verb + 2, len(st.words)}).Text
}

// Temporary returns the table of a CREATE TEMPORARY TABLE.
func (s *Shape) Temporary() (Name, bool) {
	if s.word(s.verb) != "CREATE" || !s.Has("TEMPORARY", "TABLE") {
		return Name{}, false
	}
	name, _ := s.name(s.skipIf(s.find(s.All(), "TABLE") + 1))
	return name, true
}

// DefinesProgram reports whether a DDL statement only stores or drops a view,
// routine or event, and so touches no rows.
func (s *Shape) DefinesProgram() bool {
	for i := range s.outer(Span{s.verb, len(s.words)}) {
		switch s.word(i) {
		case "VIEW", "PROCEDURE", "FUNCTION", "EVENT", "USER", "ROLE":
			return s.Kind == DDL
		case "TABLE", "TABLES", "INDEX", "TRIGGER", "DATABASE", "SCHEMA":
			return false
		}
	}
	return false
}

// WaitSeconds returns the lock wait timeout that the statement sets for itself, or else usual.
func (st *Statement) WaitSeconds(usual int64) int64 {
	for i := range st.words {
		at := i + 1
		if i < st.verb && st.match(i, "INNODB_LOCK_WAIT_TIMEOUT", "=") {
			at++
		} else if st.word(i) != "WAIT" || st.word(i-1) != "UPDATE" && st.word(i-1) != "MODE" {
			continue
		}
		if n, err := strconv.ParseInt(st.Literal(Span{at, at + 1}).Text, 10, 32); err == nil {
			return n
		}
	}
	return usual
}
