// Package text makes text from a user or a peer safe for a terminal or a shell.
package text

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Quote returns a file name as it is if it shows as itself on a terminal, and
// otherwise in double quotes with Go's escapes.
func Quote(name string) string {
	if name != "" && name[0] != '"' && Escape(name) == name {
		return name
	}
	return strconv.QuoteToGraphic(name)
}

// Escape makes text one harmless line: control characters, direction overrides
// and bytes that are not UTF-8 become Go's escapes.
func Escape(text string) string {
	var b strings.Builder
	for text != "" {
		r, n := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(text[:n])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:n]), `"`))
		}
		text = text[n:]
	}
	return b.String()
}
