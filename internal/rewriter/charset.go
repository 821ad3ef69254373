package rewriter

import (
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

// Charset is the name of a connection's character set, as the backend spells it.
type Charset string

var encodings = map[Charset]encoding.Encoding{
	"latin1": charmap.Windows1252, "latin2": charmap.ISO8859_2, "latin5": charmap.ISO8859_9,
	"latin7": charmap.ISO8859_13, "greek": charmap.ISO8859_7, "hebrew": charmap.ISO8859_8,
	"cp1250": charmap.Windows1250, "cp1251": charmap.Windows1251, "cp1256": charmap.Windows1256,
	"cp1257": charmap.Windows1257, "cp850": charmap.CodePage850, "cp852": charmap.CodePage852,
	"cp866": charmap.CodePage866, "koi8r": charmap.KOI8R, "koi8u": charmap.KOI8U, "macroman": charmap.Macintosh,
	"gbk": simplifiedchinese.GBK, "gb2312": simplifiedchinese.GBK, "gb18030": simplifiedchinese.GB18030,
	"big5": traditionalchinese.Big5, "euckr": korean.EUCKR,
	"sjis": japanese.ShiftJIS, "cp932": japanese.ShiftJIS, "ujis": japanese.EUCJP, "eucjpms": japanese.EUCJP,
}

func (c Charset) utf8() bool { return c == "utf8mb4" || c == "utf8" || c == "utf8mb3" || c == "binary" }

var otherCharsets = set("armscii8 ascii dec8 geostd8 hp8 keybcs2 macce swe7 tis620 ucs2 utf16 utf16le utf32")

// Listed reports whether the lexer knows where the character set's characters end.
func (c Charset) Listed() bool { return c.utf8() || encodings[c] != nil || otherCharsets[string(c)] }

// pair reports whether text starts with a two-byte character whose second byte
// could pass for a backslash or a backtick.
func (c Charset) pair(text []byte) bool {
	if len(text) < 2 {
		return false
	}
	lead, trail := text[0], text[1]
	low := trail >= 0x40 && trail <= 0x7e
	switch c {
	case "gbk", "gb18030":
		return lead >= 0x81 && lead <= 0xfe && (low || trail >= 0x80 && trail <= 0xfe)
	case "big5":
		return lead >= 0xa1 && lead <= 0xf9 && (low || trail >= 0xa1 && trail <= 0xfe)
	case "sjis", "cp932":
		return (lead >= 0x81 && lead <= 0x9f || lead >= 0xe0 && lead <= 0xfc) && (low || trail >= 0x80 && trail <= 0xfc)
	}
	return false
}

func ascii[Text string | []byte](text Text) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// decode turns a name into UTF-8, in which the catalog has it.
func (c Charset) decode(text []byte) (string, bool) {
	if ascii(text) || c.utf8() {
		return string(text), true
	}
	if enc, known := encodings[c]; known {
		decoded, err := enc.NewDecoder().Bytes(text)
		again, _ := c.Encode(string(decoded))
		return string(decoded), err == nil && again == string(text)
	}
	return string(text), false
}

// Encode turns UTF-8 into the character set, if that has all its characters.
func (c Charset) Encode(text string) (string, bool) {
	if ascii(text) || c.utf8() {
		return text, true
	}
	if enc, known := encodings[c]; known {
		encoded, err := enc.NewEncoder().String(text)
		return encoded, err == nil
	}
	return "", false
}
