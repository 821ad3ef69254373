package rewriter

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// Statement is one statement: its shape, and its own bytes.
type Statement struct {
	*Shape
	Text    []byte // as the client sent it
	Dialect Dialect
	plain   []byte
	tokens  []token
	hints   []string
}

// Cache remembers shapes. The zero value is ready, and safe for concurrent use.
type Cache struct {
	mu     sync.RWMutex
	shapes map[string]*Shape
	tokens int
}

// The cache is emptied when it holds this many tokens. Long shapes are not kept.
const (
	cacheTokens    = 1 << 19
	maxCachedShape = 1 << 13
)

// Read takes the first statement off text. Without split, or where the end of
// a compound statement would have to be guessed, it takes all of the text.
func (c *Cache) Read(text []byte, d Dialect, split bool) (st *Statement, rest []byte) {
	l := lexer{Dialect: d, text: text}
	st = &Statement{Text: text, Dialect: d, tokens: make([]token, 0, min(len(text)/3+1, 256))}
	var size gauge
	for t, ok := l.next(); ok; t, ok = l.next() {
		if excess := size.add(t, text); excess != nil {
			return &Statement{Shape: excess, Text: text, Dialect: d}, nil
		}
		if split && t.kind == tokenSymbol && text[t.start] == ';' {
			if split = len(st.tokens) > 0 && !l.versioned && !d.Foreign && !opensBlock(text, st.tokens); split {
				if len(bytes.TrimRight(text[t.end:], "; \t\n\r\v\f")) > 0 {
					st.Text, rest = text[:t.start], text[t.end:]
				}
				break
			}
		}
		if len(st.tokens) == cap(st.tokens) { // append would leave several times as much garbage
			st.tokens = slices.Grow(st.tokens, min(3*len(st.tokens), maxTokens-len(st.tokens)))
		}
		st.tokens = append(st.tokens, t)
	}
	for n := len(st.tokens); n > 0 && st.tokens[n-1].kind == tokenSymbol && text[st.tokens[n-1].start] == ';'; n-- {
		st.tokens = st.tokens[:n-1]
	}
	st.plain, st.hints = l.plain(), l.hints
	st.Shape = c.shapeOf(st)
	return st, rest
}

var blockWords = set("BEGIN IF CASE LOOP WHILE REPEAT FOR DECLARE")

// opensBlock reports whether a semicolon after these tokens may lie inside a compound statement.
func opensBlock(text []byte, tokens []token) bool {
	word := func(i int) string {
		if i >= len(tokens) || tokens[i].kind != tokenWord && tokens[i].kind != tokenSymbol {
			return ""
		}
		return strings.ToUpper(string(text[tokens[i].start:tokens[i].end]))
	}
	switch first := word(0); first {
	case "BEGIN":
		return word(1) == "NOT"
	case "CREATE", "ALTER":
		program := false
		for i := range tokens {
			if program && blockWords[word(i)] && word(i+1) != "EACH" && word(i+2) != "EXISTS" {
				return true
			}
			program = program || programWords[word(i)]
		}
		return false
	default:
		return blockWords[first] || word(1) == ":"
	}
}

func (c *Cache) shapeOf(st *Statement) *Shape {
	if len(st.tokens) > maxCachedShape || st.Dialect.Foreign {
		return newShape(st)
	}
	key := append(append(make([]byte, 0, 512), byte(st.hinting())), st.Dialect.Charset...)
	for i, t := range st.tokens {
		// A literal counts only by its kind. The length keeps names from running together.
		if key = append(key, byte(t.kind)); !t.kind.literal() {
			size := t.end - t.start
			key = append(append(key, byte(size), byte(size>>8), byte(size>>16)), st.bytes(i)...)
		}
	}
	c.mu.RLock()
	shape := c.shapes[string(key)]
	c.mu.RUnlock()
	if shape != nil {
		return shape
	}
	shape = newShape(st)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tokens += 32 + max(len(st.tokens), len(key)/16); c.shapes == nil || c.tokens > cacheTokens {
		c.shapes, c.tokens = map[string]*Shape{}, 0
	}
	c.shapes[string(key)] = shape
	return shape
}

func (st *Statement) bytes(i int) []byte { return st.plain[st.tokens[i].start:st.tokens[i].end] }

// lexeme is a token less its place and, for a literal, its value.
type lexeme struct {
	kind  tokenKind
	text  string // a name, unquoted and in UTF-8
	upper string // a word in upper case, or a symbol
}

var literalLexemes = [...]lexeme{tokenParam: {kind: tokenParam}, {kind: tokenNumber}, {kind: tokenString}, {kind: tokenBits}}

func (st *Statement) lexemes() []*lexeme {
	out, seen := make([]*lexeme, len(st.tokens)), map[string]*lexeme{}
	for i, t := range st.tokens {
		if t.kind.literal() {
			out[i] = &literalLexemes[t.kind]
			continue
		}
		if out[i] = seen[string(st.bytes(i))]; out[i] == nil || out[i].kind != t.kind {
			out[i] = st.Dialect.lexeme(t.kind, st.bytes(i))
			seen[string(st.bytes(i))] = out[i]
		}
	}
	return out
}

func (d Dialect) lexeme(kind tokenKind, raw []byte) *lexeme {
	quoted := kind == tokenName && (raw[0] == '`' || raw[0] == '"')
	if quoted {
		raw = d.unquote(raw, false)
	}
	text, ok := d.Charset.decode(raw)
	// Outside UTF-8, the server's own tables say which other bytes end a name.
	if !ok || !quoted && !d.Charset.utf8() && strings.ContainsFunc(text, func(r rune) bool { return r > 0x7f && !unicode.IsLetter(r) }) {
		kind = tokenBroken
	}
	l := &lexeme{kind: kind, text: text}
	switch {
	case kind == tokenVariable:
		l.text = strings.ToLower(strings.NewReplacer("`", "", "'", "", `"`, "").Replace(text))
	case kind == tokenSymbol || kind == tokenWord && ascii(text):
		l.upper = strings.ToUpper(text)
	}
	return l
}

func set(words string) map[string]bool {
	out := map[string]bool{}
	for _, w := range strings.Fields(words) {
		out[w] = true
	}
	return out
}

// Quote makes an identifier of any name.
func Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
