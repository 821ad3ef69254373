package condition

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// maxTerms bounds a formula, whose length can be exponential in the diagram's.
const maxTerms = 4096

// Formula writes the condition "d is not 0" as an OR of ANDs, such as "T1 AND NOT T3".
func (d *Diagram) Formula() (string, error) {
	d = d.Map(func(v int64) int64 { return truth(v != 0) })
	if v, certain := d.Certain(); certain {
		return [...]string{"FALSE", "TRUE"}[v], nil
	}
	var terms []string
	for rest := d; rest.txn != 0; {
		if len(terms) == maxTerms {
			return "", ErrTooLarge
		}
		term := d.widen(rest.pathToTrue())
		var literals []string
		covered := Constant(1)
		for _, txn := range slices.Sorted(maps.Keys(term)) {
			if term[txn] == Commit {
				literals, covered = append(literals, txn.String()), &Diagram{txn: txn, abort: Constant(0), commit: covered}
			} else {
				literals, covered = append(literals, "NOT "+txn.String()), &Diagram{txn: txn, abort: covered, commit: Constant(0)}
			}
		}
		terms = append(terms, strings.Join(literals, " AND "))
		var err error
		if rest, err = Combine(rest, covered, func(r, c int64) int64 { return r &^ c }); err != nil {
			return "", err
		}
	}
	slices.Sort(terms)
	return strings.Join(terms, " OR "), nil
}

func (d *Diagram) pathToTrue() map[Txn]Decision {
	path := map[Txn]Decision{}
	for d.txn != 0 {
		// In a reduced diagram every node but the leaf 0 leads to 1.
		if v, certain := d.abort.Certain(); certain && v == 0 {
			path[d.txn], d = Commit, d.commit
		} else {
			path[d.txn], d = Abort, d.abort
		}
	}
	return path
}

// widen drops each literal that the term can lose and still imply d.
func (d *Diagram) widen(term map[Txn]Decision) map[Txn]Decision {
	for _, txn := range slices.Sorted(maps.Keys(term)) {
		decision := term[txn]
		delete(term, txn)
		if v, certain := d.Restrict(func(t Txn) Decision { return term[t] }).Certain(); !certain || v == 0 {
			term[txn] = decision
		}
	}
	return term
}

// Parse reads a formula of transaction ids, TRUE, FALSE, NOT, AND, OR and
// parentheses. It also returns every transaction that the text names.
func Parse(text string) (*Diagram, []Txn, error) {
	p := parser{words: strings.Fields(strings.NewReplacer("(", " ( ", ")", " ) ").Replace(strings.ToUpper(text)))}
	if len(p.words) > maxTerms {
		return nil, nil, ErrTooLarge
	}
	d, err := p.or()
	if err == nil && len(p.words) > 0 {
		err = fmt.Errorf("unexpected %q", p.words[0])
	}
	return d, p.named, err
}

type parser struct {
	words []string
	named []Txn
}

func (p *parser) accept(word string) bool {
	found := len(p.words) > 0 && p.words[0] == word
	if found {
		p.words = p.words[1:]
	}
	return found
}

func (p *parser) chain(word string, operand func() (*Diagram, error), op func(x, y int64) int64) (*Diagram, error) {
	d, err := operand()
	for err == nil && p.accept(word) {
		var next *Diagram
		if next, err = operand(); err == nil {
			d, err = Combine(d, next, op)
		}
	}
	return d, err
}

func (p *parser) or() (*Diagram, error) {
	return p.chain("OR", p.and, func(x, y int64) int64 { return x | y })
}

func (p *parser) and() (*Diagram, error) {
	return p.chain("AND", p.operand, func(x, y int64) int64 { return x & y })
}

func (p *parser) operand() (*Diagram, error) {
	switch {
	case len(p.words) == 0:
		return nil, fmt.Errorf("a transaction id such as T1 is missing at the end")
	case p.accept("TRUE"):
		return Constant(1), nil
	case p.accept("FALSE"):
		return Constant(0), nil
	case p.accept("NOT"):
		d, err := p.operand()
		if err != nil {
			return nil, err
		}
		return d.Is(0), nil
	case p.accept("("):
		d, err := p.or()
		if err == nil && !p.accept(")") {
			err = fmt.Errorf("a closing parenthesis is missing")
		}
		return d, err
	}
	digits, isID := strings.CutPrefix(p.words[0], "T")
	n, err := strconv.ParseUint(digits, 10, 63)
	if !isID || err != nil || n == 0 {
		return nil, fmt.Errorf("%q is not a transaction id such as T1", p.words[0])
	}
	p.words, p.named = p.words[1:], append(p.named, Txn(n))
	return Commits(Txn(n)), nil
}
