package rewriter

import (
	"encoding/hex"
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

// Xid identifies an XA branch. Its parts are bytes, not text.
type Xid struct {
	Gtrid, Bqual string
	FormatID     int64
}

// SQL spells the xid so that it survives any character set.
func (x Xid) SQL() string { return fmt.Sprintf("X'%x',X'%x',%d", x.Gtrid, x.Bqual, x.FormatID) }

// String spells the xid as a person would type it.
func (x Xid) String() string {
	if strings.ContainsFunc(x.Gtrid+x.Bqual, func(r rune) bool { return r < ' ' || r > '~' || r == '\'' || r == '\\' }) {
		return x.SQL()
	}
	switch {
	case x.FormatID != 1:
		return fmt.Sprintf("'%s','%s',%d", x.Gtrid, x.Bqual, x.FormatID)
	case x.Bqual != "":
		return fmt.Sprintf("'%s','%s'", x.Gtrid, x.Bqual)
	}
	return "'" + x.Gtrid + "'"
}

// XACommand is a parsed XA statement.
type XACommand struct {
	Verb   string // START, END, PREPARE, COMMIT, ROLLBACK or RECOVER
	Xid    Xid
	Parts  []Span // where the gtrid and any bqual stand
	Option string // what follows in upper case, such as "ONE PHASE", "CONVERT XID" or "FORMAT = SQL"
}

var xaOptions = map[string]bool{
	"START JOIN": true, "START RESUME": true, "END SUSPEND": true, "END SUSPEND FOR MIGRATE": true, "COMMIT ONE PHASE": true,
}

// XA parses an XA statement. It fails on whatever is not plainly one.
func (st *Statement) XA() (XACommand, bool) {
	c := XACommand{Verb: st.word(st.verb + 1), Xid: Xid{FormatID: 1}}
	if c.Verb == "BEGIN" {
		c.Verb = "START"
	}
	i, ok := st.verb+2, true
	if c.Verb != "RECOVER" {
		c.Xid.Gtrid, ok = st.xidPart(i)
		c.Parts = []Span{{i, i + 1}}
		if i++; ok && st.word(i) == "," {
			c.Xid.Bqual, ok = st.xidPart(i + 1)
			c.Parts = append(c.Parts, Span{i + 1, i + 2})
			if i += 2; ok && st.word(i) == "," {
				c.Xid.FormatID, ok = st.formatID(i + 1)
				i += 2
			}
		}
	}
	var option []string
	for ; i < len(st.words); i++ {
		text, isString := st.xidPart(i)
		if isString && c.Verb != "RECOVER" {
			return c, false
		} else if !isString {
			text = st.at(i).text
		}
		option = append(option, strings.ToUpper(text))
	}
	c.Option = strings.Join(option, " ")
	return c, ok && (c.Option == "" || c.Verb == "RECOVER" || xaOptions[c.Verb+" "+c.Option])
}

func (st *Statement) xidPart(i int) (string, bool) {
	switch l := st.Literal(Span{i, i + 1}); l.Kind {
	case String:
		return l.Text, true
	case Bits:
		digits := strings.Trim(l.Text[2:], "'")
		if strings.ContainsAny(l.Text[:2], "bB") {
			n, ok := new(big.Int).SetString("0"+digits, 2)
			if !ok {
				return "", false
			}
			return string(n.FillBytes(make([]byte, (len(digits)+7)/8))), true
		}
		if l.Text[0] == '0' && len(digits)%2 == 1 {
			digits = "0" + digits
		}
		raw, err := hex.DecodeString(digits)
		return string(raw), err == nil
	}
	return "", false
}

func (st *Statement) formatID(i int) (int64, bool) {
	l := st.Literal(Span{i, i + 1})
	digits, base := l.Text, 10
	if l.Kind == Bits && strings.ContainsAny(l.Text[:2], "xX") {
		digits, base = strings.Trim(l.Text[2:], "'"), 16
	} else if l.Kind != Number {
		return 0, false
	}
	// The servers read the leading digits of a decimal fraction.
	digits, _, _ = strings.Cut(digits, ".")
	n, err := strconv.ParseInt(digits, base, 64)
	return n, err == nil
}
