package config

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// toUTF8 accepts UTF-8 and UTF-16, with or without a byte-order mark. It
// refuses legacy code pages, since a guess could change a password or a name.
func toUTF8(content []byte) ([]byte, error) {
	// Config files start with ASCII, so a zero byte gives unmarked UTF-16 away.
	var unmarked transform.Transformer = transform.Nop
	switch bytes.IndexByte(content, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked), content)
	if err != nil {
		return nil, err
	}
	if i := bytes.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r == 0 }); i >= 0 {
		return nil, fmt.Errorf("line %d is not UTF-8 or UTF-16 text; save the file as UTF-8", lineAt(text, i))
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil
}

func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}
