package rewriter

import "strings"

// Definition is the output of SHOW CREATE TABLE, taken apart.
type Definition struct {
	Items   []Element
	Options Terms // all that follows the items, the partitions too
}

// Element is a column, an index or a constraint.
type Element struct {
	// Terms and SQL leave out a constraint's name, which MySQL wants to be unique in its schema.
	Terms Terms
	// SQL also leaves out AUTO_INCREMENT.
	SQL string
}

// Term is a token, or all that is within a pair of parentheses.
type Term struct {
	Form  string // a keyword in upper case, a symbol, or one of the forms below
	Text  string // without quotes
	Inner Terms
}

// The forms of terms that are neither keywords nor symbols.
const (
	NameForm   = "name"
	StringForm = "string"
	NumberForm = "number"
	GroupForm  = "group"
)

// Terms is a run of them.
type Terms []Term

// Form has the form of each term, and a space after it.
func (terms Terms) Form() string {
	var form strings.Builder
	for _, t := range terms {
		form.WriteString(t.Form + " ")
	}
	return form.String()
}

// Flat lists the tokens at every depth, less the parentheses.
func (terms Terms) Flat() (flat Terms) {
	for _, t := range terms {
		if t.Form == GroupForm {
			flat = append(flat, t.Inner.Flat()...)
		} else {
			flat = append(flat, t)
		}
	}
	return flat
}

// ReadDefinition takes the output of SHOW CREATE TABLE, with its names quoted.
func ReadDefinition(createTable string, d Dialect) (Definition, bool) {
	st, _ := new(Cache).Read([]byte(createTable), d, false)
	open := st.find(st.All(), "(")
	if st.Kind != DDL || open == len(st.words) {
		return Definition{}, false
	}
	definition := Definition{Options: st.terms(Span{st.closing(open) + 1, len(st.words)})}
	for _, item := range st.commaList(Span{open + 1, st.closing(open)}) {
		if st.word(item.Start) == "CONSTRAINT" {
			item.Start += 2
		}
		var edits []Edit
		if i := st.find(item, "AUTO_INCREMENT"); i < item.End {
			edits = append(edits, Edit{Span{i, i + 1}, func(*SQL) {}})
		}
		sql := strings.TrimSpace(string(st.NewSQL().CopyWith(item, edits).Text))
		definition.Items = append(definition.Items, Element{st.terms(item), sql})
	}
	return definition, true
}

func (st *Statement) terms(span Span) (terms Terms) {
	for i := span.Start; i < span.End; i++ {
		text := st.bytes(i)
		term := Term{Form: strings.ToUpper(string(text)), Text: string(text)}
		switch kind := st.tokens[i].kind; {
		case kind == tokenName && text[0] == '`':
			term = Term{Form: NameForm, Text: string(st.Dialect.unquote(text, false))}
		case kind == tokenString:
			term = Term{Form: StringForm, Text: string(st.Dialect.unquote(text, true))}
		case kind == tokenNumber, kind == tokenBits:
			term.Form = NumberForm
		case term.Form == "(":
			end := st.closing(i)
			term = Term{Form: GroupForm, Text: "(", Inner: st.terms(Span{i + 1, end})}
			i = end
		}
		terms = append(terms, term)
	}
	return terms
}
