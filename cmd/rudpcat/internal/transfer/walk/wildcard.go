package walk

import (
	"cmp"
	"errors"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
)

var errNoMatch = errors.New("no such file or directory, and nothing matches it as a wildcard")

const onWindows = runtime.GOOS == "windows"

// asOnWindows returns the pattern that does for names in lower case what this one does on Windows.
func asOnWindows(pattern string) string {
	if pattern == "*.*" {
		return "*"
	}
	return strings.ToLower(pattern)
}

// expandWildcards puts in each pattern's place what a shell would match.
func expandWildcards(sys *disk.System, sources []Source, fail func(path string, err error)) (expanded []Source) {
	for _, s := range sources {
		slashed := filepath.ToSlash(s.Path) // on Windows a backslash parts names, and escapes nothing
		if !s.Pattern || !strings.ContainsAny(slashed, `*?[{\`) || exists(sys, s.Path) {
			expanded = append(expanded, s)
			continue
		}
		for _, pattern := range expandBraces(slashed) {
			paths, err := matchPaths(sys, pattern)
			if err != nil || len(paths) == 0 {
				fail(pattern, cmp.Or(err, errNoMatch))
			}
			for _, path := range paths {
				expanded = append(expanded, BySlash(path))
			}
		}
	}
	return expanded
}

// exists is true too of a path that cannot be looked up, which is then reported.
func exists(sys *disk.System, path string) bool {
	_, err := sys.WorkingDir().Stat(path, false)
	return !disk.IsAbsent(err) && !disk.IsBadName(err)
}

// innerBraces finds a list such as {a,b} with no other inside it.
var innerBraces = regexp.MustCompile(`(?s)^((?:[^\\]|\\.)*?)\{([^{}]*,[^{}]*)\}(.*)$`)

// maxAlternatives bounds the paths from braces. Those left over stay as written.
const maxAlternatives = 1 << 16

func expandBraces(pattern string) (paths []string) {
	seen := make(map[string]bool)
	for queue := []string{pattern}; len(queue) > 0; queue = queue[1:] {
		m := innerBraces.FindStringSubmatch(queue[0])
		if m == nil || len(seen) > maxAlternatives {
			paths = append(paths, queue[0])
			continue
		}
		for choice := range strings.SplitSeq(m[2], ",") {
			if path := m[1] + choice + m[3]; !seen[path] {
				seen[path], queue = true, append(queue, path)
			}
		}
	}
	return paths
}

// matchPaths returns the matches, and the first error that may have hidden others.
func matchPaths(sys *disk.System, pattern string) (paths []string, err error) {
	volume := pattern[:len(filepath.VolumeName(pattern))]
	paths = []string{volume}
	for element := range strings.SplitAfterSeq(pattern[len(volume):], "/") {
		var longer []string
		for _, dir := range paths {
			names, listErr := matchNames(sys, dir, strings.TrimSuffix(element, "/"))
			if !disk.IsAbsent(listErr) {
				err = cmp.Or(err, listErr)
			}
			for _, name := range names {
				if strings.HasSuffix(element, "/") {
					name += "/"
				}
				if exists(sys, dir+name) {
					longer = append(longer, dir+name)
				}
			}
		}
		paths = longer
	}
	return paths, err
}

func matchNames(sys *disk.System, dir, pattern string) (matches []string, err error) {
	match, err := compileMatch(pattern)
	if err != nil || !filter.HasWildcard(pattern) && !strings.Contains(pattern, `\`) || exists(sys, dir+pattern) {
		return []string{pattern}, nil
	}
	d, err := sys.WorkingDir().OpenDir(dir+".", true)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	names, err := d.Names()
	for _, name := range names {
		if match(name) {
			matches = append(matches, name)
		}
	}
	return matches, err
}

// compileMatch follows this system's shell: on Windows case does not count, and a dot hides no name.
func compileMatch(pattern string) (func(name string) bool, error) {
	if onWindows {
		glob, err := filter.CompileGlob(asOnWindows(pattern))
		return func(name string) bool { return glob.Match(strings.ToLower(name)) }, err
	}
	glob, err := filter.CompileGlob(pattern)
	return func(name string) bool { return glob.Match(name) && (name[0] != '.' || pattern[0] == '.') }, err
}
