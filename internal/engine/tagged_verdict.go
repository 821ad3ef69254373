package engine

import (
	"slices"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// same reports whether a group adds the same to the result in every outcome.
func (p *proof) same(g *group) (bool, error) {
	op := p.Tagged().Operands[0]
	if !op.Grouped {
		return p.sameCount(g)
	}
	allAggregates := op.GroupBy.Empty() && !slices.ContainsFunc(op.Items, func(item rewriter.Item) bool { return !item.Aggregate })
	same := (allAggregates || certain(g.tallies[0].any())) && certain(g.reaches.any())
	for i, a := range op.Aggregates {
		count, sum := &g.tallies[1+2*i], &g.tallies[2+2*i]
		switch a.Function {
		case "COUNT":
			same = same && certain(count.total())
		case "SUM":
			same = same && certain(count.any()) && certain(sum.total())
		case "AVG":
			same = same && certain(count.total()) && certain(sum.total())
		}
	}
	return same, nil
}

// setOperations give the copies of a row in a result, from its copies in the two operands.
var setOperations = map[string]func(left, right int64) int64{
	"":              func(_, r int64) int64 { return r },
	"UNION ALL":     func(l, r int64) int64 { return l + r },
	"UNION":         func(l, r int64) int64 { return min(l+r, 1) },
	"EXCEPT ALL":    func(l, r int64) int64 { return max(l-r, 0) },
	"EXCEPT":        func(l, r int64) int64 { return truth(l > 0 && r == 0) },
	"INTERSECT ALL": func(l, r int64) int64 { return min(l, r) },
	"INTERSECT":     func(l, r int64) int64 { return min(l, r, 1) },
}

func (p *proof) sameCount(g *group) (bool, error) {
	ops := p.Tagged().Operands
	copies, eachSame, exact := condition.Constant(0), true, true
	for i, op := range ops {
		count := g.tallies[i].total
		if op.Distinct || p.setsOnly() {
			count = g.tallies[i].any
		}
		operand, err := count()
		if err == nil {
			copies, err = condition.Combine(copies, operand, setOperations[op.Operator])
		}
		if err != nil {
			return false, err
		}
		eachSame = eachSame && certain(operand, nil)
		// Rows with other bytes may cancel or match this one, and INTERSECT binds first.
		if op.Operator != "" && !strings.HasPrefix(op.Operator, "UNION") {
			exact = exact && !slices.ContainsFunc(p.columns[:len(p.columns)-1], collated) && (i == 1 || op.Operator[0] == 'E')
		}
	}
	// Copies with other bytes are merged by DISTINCT, and not by ALL.
	mixed := len(ops) > 1 && !p.setsOnly() && p.whole && slices.ContainsFunc(p.columns[:len(p.columns)-1], collated)
	return eachSame || exact && !mixed && certain(copies, nil), nil
}

// collated reports whether values of the column can be equal though their bytes differ.
func collated(c wire.Column) bool {
	t := c.Type()
	return t == mysql.MYSQL_TYPE_DOUBLE || t == mysql.MYSQL_TYPE_VARCHAR || t >= mysql.MYSQL_TYPE_JSON && t != mysql.MYSQL_TYPE_NEWDECIMAL
}
