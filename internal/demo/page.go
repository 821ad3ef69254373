package demo

import (
	"fmt"
	"io"
	"strings"
)

// A line has at most 100 columns.
const (
	indent      = "   "
	columnWidth = 46
)

// page lays the story out in two columns. A failure to write is no reason to stop it.
type page struct{ out io.Writer }

func (p page) text(line string) { _, _ = fmt.Fprintln(p.out, strings.TrimRight(line, " ")) }

func (p page) heading(title string) { p.text("\n" + title) }

func (p page) columns(left, right string) {
	p.text(fmt.Sprintf("%s%-*s │ %s", indent, columnWidth, left, right))
}

func (p page) rule() {
	line := strings.Repeat("─", columnWidth+1)
	p.text(indent + line + "┼" + line)
}

// statements shows once what both sides run alike.
func (p page) statements(left, right string) {
	if left == right {
		p.text(indent + "> " + left)
		return
	}
	p.columns(marked("> ", left), marked("> ", right))
}

func (p page) results(left, right string) { p.columns(marked("    ", left), marked("    ", right)) }

func marked(mark, text string) string {
	if text == "" {
		return ""
	}
	return mark + text
}
