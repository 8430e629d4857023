// Package filter holds rsync's language of include and exclude rules, and reads
// the lists in which people keep rules and names.
package filter

import (
	"encoding/json"
	"fmt"
	"strings"
)

// The prefixes that give a rule its sense.
const (
	Include = "+ "
	Exclude = "- "
)

// IgnoreCase, as the first of the patterns, makes all that follow match in any case.
const IgnoreCase = "\x01ignore case"

const (
	// MaxCost bounds the memory of one set of rules, as Cost counts it.
	MaxCost = 64 << 20
	// ruleCost is the memory of a rule beside its text.
	ruleCost = 100
	// maxPattern is the longest pattern, in bytes.
	maxPattern = 16 << 10
)

// ErrTooMany is the refusal of a rule beyond MaxCost.
var ErrTooMany = fmt.Errorf("the rules are over the limit of %d MiB, in which each counts as its length and %d bytes", MaxCost>>20, ruleCost)

// Rules picks the entries to leave out. Its zero value leaves out nothing.
// Long lists are lists of paths, so a rule without wildcards is looked up, not tried in turn.
type Rules struct {
	texts     []string        // of all rules in order, each with its prefix
	literals  map[literal]int // the index in texts of the first such rule
	wildcards []wildcard
	cost      int
}

// A scope says what a rule applies to.
type scope struct {
	anchored bool // at the top of the transfer
	dirsOnly bool
}

type literal struct {
	path string
	scope
}

type wildcard struct {
	index int // in texts
	glob  Glob
	scope
	lastNameOnly bool // the pattern spans no directories
	rooted       bool // a leading ** may stand for no directory at all
	withDir      bool // a final /*** stands for the directory too
}

// cutSense parts a pattern from its own prefix. If it has none, its sense is the given one.
func cutSense(sense, pattern string) (string, string) {
	if strings.HasPrefix(pattern, Include) || strings.HasPrefix(pattern, Exclude) {
		return pattern[:len(Include)], pattern[len(Include):]
	}
	return sense, pattern
}

// Add appends a rule. The pattern's own prefix, if it has one, overrides sense.
// An empty pattern does nothing, and "!" drops the rules so far.
func (r *Rules) Add(sense, pattern string) error {
	switch pattern {
	case "":
		return nil
	case "!":
		if r.ignoresCase() {
			*r = Rules{texts: []string{IgnoreCase}}
		} else {
			*r = Rules{}
		}
		return nil
	case IgnoreCase:
		if r.texts == nil {
			r.texts = []string{IgnoreCase}
		}
		return nil
	}
	sense, pattern = cutSense(sense, pattern)
	switch {
	case pattern == "":
		return fmt.Errorf("%q is not a valid pattern: nothing follows the sign", sense)
	case len(pattern) > maxPattern:
		return fmt.Errorf("a pattern is over the limit of %d KiB", maxPattern>>10)
	case r.cost+ruleCost+len(pattern) > MaxCost:
		return ErrTooMany
	}
	text := sense + pattern
	if err := r.index(r.fold(text[len(sense):])); err != nil {
		return fmt.Errorf("%q is not a valid pattern: %w", pattern, err)
	}
	r.texts = append(r.texts, text)
	r.cost += ruleCost + len(pattern)
	return nil
}

func (r Rules) ignoresCase() bool { return len(r.texts) > 0 && r.texts[0] == IgnoreCase }

func (r Rules) fold(s string) string {
	if r.ignoresCase() {
		return strings.ToLower(s)
	}
	return s
}

// index enters the pattern of the next rule among the literals or the wildcards.
func (r *Rules) index(pattern string) (err error) {
	var s scope
	if len(pattern) > 1 {
		pattern, s.dirsOnly = strings.CutSuffix(pattern, "/")
	}
	var body string
	body, s.anchored = strings.CutPrefix(pattern, "/")
	if !HasWildcard(body) { // then a backslash is itself
		if r.literals == nil {
			r.literals = make(map[literal]int)
		}
		if _, known := r.literals[literal{body, s}]; !known {
			r.literals[literal{body, s}] = len(r.texts)
		}
		return nil
	}
	glob, err := CompileGlob(body)
	if err != nil {
		return err
	}
	r.wildcards = append(r.wildcards, wildcard{
		index: len(r.texts), glob: glob, scope: s,
		lastNameOnly: !strings.Contains(pattern, "/") && !strings.Contains(pattern, "**"),
		rooted:       strings.HasPrefix(pattern, "**"),
		withDir:      strings.HasSuffix(pattern, "***"),
	})
	return nil
}

// Cost returns about how many bytes of memory the rules take.
func (r Rules) Cost() int { return r.cost }

// Patterns returns what New needs to make the same rules. The caller must not change it.
func (r Rules) Patterns() []string { return r.texts }

// MarshalJSON gives the patterns as bytes, because a JSON string would mangle one that
// is not UTF-8. A NUL parts them, as neither an argument nor a list can hold one.
func (r Rules) MarshalJSON() ([]byte, error) {
	return json.Marshal([]byte(strings.Join(r.texts, "\x00")))
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (r *Rules) UnmarshalJSON(data []byte) error {
	var joined []byte
	if err := json.Unmarshal(data, &joined); err != nil {
		return err
	}
	*r = Rules{}
	for pattern := range strings.SplitSeq(string(joined), "\x00") {
		if err := r.Add(Exclude, pattern); err != nil {
			return err
		}
	}
	return nil
}

// Excludes applies the first rule that matches a path below the destination.
func (r Rules) Excludes(path string, isDir bool) bool {
	path = r.fold(path)
	first := r.firstLiteral(path, isDir)
	for i := range r.wildcards {
		w := &r.wildcards[i]
		if w.index > first {
			break
		}
		if w.matches(path, isDir) {
			first = w.index
		}
	}
	return first < len(r.texts) && strings.HasPrefix(r.texts[first], Exclude)
}

// firstLiteral returns the index of the first literal rule that matches, or the number of rules.
func (r Rules) firstLiteral(path string, isDir bool) int {
	first := len(r.texts)
	lookUp := func(path string, anchored bool) {
		if i, ok := r.literals[literal{path, scope{anchored, false}}]; ok {
			first = min(first, i)
		}
		if i, ok := r.literals[literal{path, scope{anchored, true}}]; ok && isDir {
			first = min(first, i)
		}
	}
	lookUp(path, true)
	for more := len(r.literals) > 0; more; _, path, more = strings.Cut(path, "/") {
		lookUp(path, false)
	}
	return first
}

func (w *wildcard) matches(path string, isDir bool) bool {
	switch {
	case w.dirsOnly && !isDir:
		return false
	case w.lastNameOnly:
		return w.glob.Match(path[strings.LastIndexByte(path, '/')+1:])
	case w.rooted:
		path = "/" + path
	}
	if w.withDir && isDir {
		path += "/"
	}
	if w.anchored || w.rooted {
		return w.glob.Match(path)
	}
	for more := true; more; _, path, more = strings.Cut(path, "/") {
		if w.glob.Match(path) {
			return true
		}
	}
	return false
}
