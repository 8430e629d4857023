package walk

import (
	"regexp"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
)

var windowsDrive = regexp.MustCompile(`^[A-Za-z]:`)

// Expectation returns a test for the top-level names that sources can lead to at
// another machine.
func Expectation(o *transfer.Options, sources []Source) func(name string) bool {
	names := make(map[string]bool)
	var patterns, windowsPatterns []filter.Glob
	for _, written := range sources {
		alternatives := []Source{written}
		if written.Pattern {
			for _, path := range expandBraces(written.Path) {
				// The other machine may run Windows.
				alternatives = append(alternatives, BySlash(path), BySlash(windowsDrive.ReplaceAllString(strings.ReplaceAll(path, `\`, "/"), "")))
			}
		}
		for _, s := range selections(o, alternatives) {
			if len(s.names) == 0 || s.withBase {
				names[transfer.ContentsName] = true
			}
			if len(s.names) == 0 {
				continue
			}
			top := s.names[0]
			names[top] = true
			if s.base == "" && o.Flags.Has(transfer.Relative) && top[0] == '~' {
				top = "*" // a home directory, wherever that is
			}
			if g, err := filter.CompileGlob(top); err == nil && written.Pattern && !o.Flags.Has(transfer.FilesFrom) {
				patterns = append(patterns, g)
				if g, err := filter.CompileGlob(asOnWindows(top)); err == nil && filter.HasWildcard(top) {
					windowsPatterns = append(windowsPatterns, g)
				}
			}
		}
	}
	matches := func(globs []filter.Glob, name string) bool {
		return name != transfer.ContentsName && slices.ContainsFunc(globs, func(g filter.Glob) bool { return g.Match(name) })
	}
	return func(name string) bool {
		return len(sources) == 0 || names[name] || matches(patterns, name) || matches(windowsPatterns, strings.ToLower(name))
	}
}
