// Package rewriter turns a client's text into what the engine needs to know of
// it, and splices new SQL from the client's own bytes. It does no I/O.
package rewriter

import (
	"bytes"
	"slices"
	"strconv"
)

// Dialect is everything outside a statement that decides how its text is read.
type Dialect struct {
	MariaDB            bool
	Version            int // as in versioned comments: 50729, 101119
	Charset            Charset
	ANSIQuotes         bool
	NoBackslashEscapes bool
	Foreign            bool // a sql_mode with a grammar of its own, such as ORACLE
}

type tokenKind uint8

const (
	tokenWord   tokenKind = iota // a keyword or a bare name
	tokenName                    // a name that cannot be a keyword
	tokenSymbol                  // punctuation or an operator
	tokenVariable
	tokenBroken // unterminated, or nothing that SQL has
	tokenParam
	tokenNumber
	tokenString
	tokenBits // X'00', 0x00, B'0' or 0b0
)

func (k tokenKind) literal() bool { return k >= tokenParam }

type token struct {
	start, end int32
	kind       tokenKind
}

type lexer struct {
	Dialect
	text      []byte
	at        int
	versioned bool     // inside a comment that the server executes
	markers   [][2]int // the delimiters of such comments
	hints     []string // the text of optimizer hints
	last      token
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }
func isSpace(c byte) bool { return c == ' ' || c >= '\t' && c <= '\r' }
func isNameByte(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || isDigit(c) || c == '_' || c == '$' || c >= 0x80
}

func (l *lexer) peek(ahead int) byte {
	if l.at+ahead < len(l.text) {
		return l.text[l.at+ahead]
	}
	return 0
}

func (l *lexer) next() (token, bool) {
	if !l.skipBlank() {
		l.last, l.at = token{int32(l.at), int32(len(l.text)), tokenBroken}, len(l.text)
		return l.last, true
	}
	if l.at >= len(l.text) {
		return token{}, false
	}
	start := l.at
	kind := l.scan()
	l.last = token{int32(start), int32(l.at), kind}
	return l.last, true
}

// skipBlank passes white space and comments. It fails at an unterminated comment.
func (l *lexer) skipBlank() bool {
	for l.at < len(l.text) {
		switch c := l.text[l.at]; {
		case isSpace(c):
			l.at++
		case c == '#' || c == '-' && l.peek(1) == '-' && (l.peek(2) <= ' ' || l.peek(2) == 0x7f):
			for l.peek(0) != '\n' && l.peek(0) != 0 {
				l.at++
			}
		case c == '-' && l.peek(1) == '-' && l.peek(2) >= 0x80 && !l.Charset.utf8():
			return false // some character sets have spaces up there
		case c == '-' && l.peek(1) == '-' && (l.peek(2) == '*' && l.peek(3) == '/' || l.peek(2) == '/' && l.peek(3) == '*' && l.peek(4) != '*'):
			return false // blanking the delimiter would make a comment of these
		case c == '*' && l.peek(1) == '/' && l.versioned:
			l.marker(2, false)
		case c == '/' && l.peek(1) == '*':
			if !l.comment() {
				return false
			}
		default:
			return true
		}
	}
	return true
}

func (l *lexer) marker(size int, opens bool) {
	l.markers = append(l.markers, [2]int{l.at, l.at + size})
	l.at, l.versioned = l.at+size, opens
}

func (l *lexer) comment() bool {
	size := 0
	if l.peek(2) == '!' {
		size = 3
	} else if l.MariaDB && l.peek(2) == 'M' && l.peek(3) == '!' {
		size = 4
	}
	if size > 0 {
		digits := 0
		for isDigit(l.peek(size+digits)) && digits < 6 {
			digits++
		}
		if digits < 5 {
			digits = 0
		} else if !l.MariaDB && (l.Version < 80034 || !isSpace(l.peek(size+digits))) {
			digits = 5
		}
		version, _ := strconv.Atoi(string(l.text[l.at+size : l.at+size+digits]))
		// MariaDB takes comments for MySQL 5.7 and later as not meant for it.
		if version <= l.Version && (!l.MariaDB || size == 4 || version < 50700 || version > 99999) {
			l.marker(size+digits, true)
			return true
		}
	}
	body := l.text[l.at+2:]
	end := bytes.Index(body, []byte("*/"))
	// Servers differ on comments within versioned comments.
	if end < 0 || l.versioned || size > 0 && bytes.Contains(body[:end+1], []byte("/*")) {
		return false
	}
	if body[0] == '+' {
		l.hints = append(l.hints, string(body[1:end]))
	}
	l.at += end + 4
	return true
}

func (l *lexer) scan() tokenKind {
	c := l.text[l.at]
	touching := int(l.last.end) == l.at && l.at > 0
	switch {
	case isNameByte(c) && touching && l.last.kind == tokenSymbol && l.text[l.at-1] == '.':
		l.name()
		return tokenName
	case l.peek(1) == '\'' && (c|0x20 == 'x' || c|0x20 == 'b'):
		l.at++
		return l.quoted(tokenBits, false)
	case isDigit(c), c == '.' && isDigit(l.peek(1)) && (!touching || l.last.kind != tokenWord && l.last.kind != tokenName):
		return l.number()
	case isNameByte(c):
		if l.name(); l.peek(0) == '.' && isNameByte(l.peek(1)) {
			return tokenName
		}
		return tokenWord
	case c == '`', c == '"' && l.ANSIQuotes:
		return l.quoted(tokenName, false)
	case c == '\'', c == '"':
		return l.quoted(tokenString, !l.NoBackslashEscapes)
	case c == '@':
		return l.variable()
	}
	l.at++
	switch {
	case c == '?':
		return tokenParam
	case c < ' ' || c == '\\' || c == '[':
		return tokenBroken
	}
	for _, op := range operators {
		if op[0] == c && bytes.HasPrefix(l.text[l.at-1:], []byte(op)) {
			l.at += len(op) - 1
			break
		}
	}
	return tokenSymbol
}

var operators = [...]string{"<=>", "->>", "<=", ">=", "<>", "!=", "<<", ">>", "&&", "||", ":=", "->"}

func (l *lexer) name() {
	for c := l.peek(0); isNameByte(c); c = l.peek(0) {
		if c >= 0x80 && l.Charset.pair(l.text[l.at:]) {
			l.at++
		}
		l.at++
	}
}

func (l *lexer) digits() {
	for isDigit(l.peek(0)) {
		l.at++
	}
}

func (l *lexer) exponent() bool {
	sign := 0
	if l.peek(1) == '+' || l.peek(1) == '-' {
		sign = 1
	}
	found := l.peek(0)|0x20 == 'e' && isDigit(l.peek(1+sign))
	if found {
		l.at += 1 + sign
		l.digits()
	}
	return found
}

func (l *lexer) number() tokenKind {
	start := l.at
	if l.digits(); l.peek(0) == '.' {
		l.at++
		if l.digits(); !l.exponent() && l.peek(0)|0x20 == 'e' {
			return tokenBroken // servers have dropped "1.e" without a word
		}
		return tokenNumber
	}
	if l.exponent() || !isNameByte(l.peek(0)) {
		return tokenNumber
	}
	l.name()
	if text := l.text[start:l.at]; len(text) > 2 && text[0] == '0' &&
		(text[1] == 'x' && len(bytes.TrimLeft(text[2:], "0123456789abcdefABCDEF")) == 0 ||
			text[1] == 'b' && len(bytes.TrimLeft(text[2:], "01")) == 0) {
		return tokenBits
	}
	return tokenName
}

func (l *lexer) quoted(kind tokenKind, escapes bool) tokenKind {
	quote := l.text[l.at]
	for l.at++; l.at < len(l.text); l.at++ {
		switch c := l.text[l.at]; {
		case c >= 0x80 && l.Charset.pair(l.text[l.at:]), c == '\\' && escapes, c == quote && l.peek(1) == quote && kind != tokenBits:
			l.at++
		case c == quote:
			l.at++
			return kind
		}
	}
	l.at = len(l.text)
	return tokenBroken
}

func (l *lexer) variable() tokenKind {
	if l.at++; l.peek(0) == '@' {
		l.at++
	}
	for l.name(); l.peek(0) == '.'; l.name() {
		l.at++
	}
	if c := l.peek(0); (c == '\'' || c == '"' || c == '`') && (l.text[l.at-1] == '@' || l.text[l.at-1] == '.') {
		return l.quoted(tokenVariable, c != '`' && (c != '"' || !l.ANSIQuotes) && !l.NoBackslashEscapes)
	}
	return tokenVariable
}

// plain returns the text with the delimiters of executed comments blanked, so
// that any run of its tokens can be spliced elsewhere.
func (l *lexer) plain() []byte {
	if len(l.markers) == 0 {
		return l.text
	}
	text := slices.Clone(l.text[:l.at])
	for _, m := range l.markers {
		copy(text[m[0]:m[1]], "          ")
	}
	return text
}

var escapes = map[byte]string{'0': "\x00", 'b': "\b", 'n': "\n", 'r': "\r", 't': "\t", 'Z': "\x1a", '%': `\%`, '_': `\_`}

// unquote returns the bytes that a quoted token stands for.
func (d Dialect) unquote(text []byte, backslashes bool) []byte {
	quote, body := text[0], text[1:len(text)-1]
	out := make([]byte, 0, len(body))
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case c >= 0x80 && d.Charset.pair(body[i:]):
			out = append(out, c)
			i++
		case c == '\\' && backslashes:
			i++
			if meaning, special := escapes[body[i]]; special {
				out = append(out, meaning...)
				continue
			}
		case c == quote:
			i++
		}
		out = append(out, body[i])
	}
	return out
}
