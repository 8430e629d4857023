package filter

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

func TestFilter(t *testing.T) {
	// A path with a final slash is a directory.
	for _, c := range []struct{ patterns, excluded, kept string }{
		{"*.o", "a.o d/b.o .o d.o/", "a.oo a.o/b"},
		{"build", "build build/ a/build", "rebuild build/x"},
		{"build/", "build/ a/build/", "build"},
		{"/top", "top top/", "a/top"},
		{"a/b", "a/b x/a/b", "xa/b a/x/b"},
		{"a/*", "a/b a/c/", "a/ a/b/c"},
		{"a/**", "a/b a/b/c", "a/ b/c"},
		{"a/***", "a/ a/b a/b/c", "a ab/"},
		{"a/**/z", "a/b/z a/b/c/z", "a/z"},
		{"**/z", "z a/z", "az"},
		{"a**z", "az a/b/z", "a/b"},
		{"?.c", "a.c \xff.c", "ab.c .c"},
		{"[a-c]x", "ax cx", "dx"},
		{"[!a-c]x", "dx", "ax d/x"},
		{"[!-a]x", "0x", "-x ax"},
		{"[[:digit:]]*", "1a", "a1"},
		{`\*x*`, "*x", "ax"},
		{`a\b`, `a\b`, "ab"},
		{"{a,b}.(c)", "{a,b}.(c)", "a.c"},
		{"caf\xe9*", "caf\xe9s", "cafe"},
		{"+ keep.o|- *.o", "a.o", "keep.o"},
		{"+ a/b|b|+ *|c", "b c/b", "a/b c"},
		{"+ a/|a|+ a", "a", "a/"},
		{"*.o|+ a.o", "a.o", ""},
		{"", "", "a a/ a/b/"},
		{"/", "", "a a/"},
		{"*.o|!|*.c", "a.c", "a.o"},
		{"*/", "a/ a/b/", "a a/b"},
		{"/**/top", "a/top a/b/top", "top"},
		{"**/", "a/ a/b/", "a"},
		{"a/*/", "a/b/", "a/ a/b"},
		{"*/***", "a/ a/b", "a"},
		{"a//", "", "a a/"},
		{"./a", "", "a"},
		{"a[/]z", "", "a/z"},
		{"a[]-]b", "a]b a-b", "aab"},
		{"a[[:punct:]]b", "a-b", "a/b"},
		{`[\t]op`, "top", "\\op"},
		{"[z-a]*", "z", "a m"},
		{"top[!x]", "topy", "top/ topx"},
		{`*\`, "", `a\ a`},
		{strings.Repeat("*a", 40) + "[b]", "", strings.Repeat("a", 200)},
	} {
		f, err := compile(strings.Split(c.patterns, "|"))
		if err == nil {
			f, err = compile(f.Patterns()) // as the far side gets them
		}
		if err != nil {
			t.Fatal(err)
		}
		for paths, want := range map[string]bool{c.excluded: true, c.kept: false} {
			for path := range strings.FieldsSeq(paths) {
				if name, isDir := strings.CutSuffix(path, "/"); f.Excludes(name, isDir) != want {
					t.Errorf("%q excludes %q: got %v", c.patterns, path, !want)
				}
			}
		}
	}
	for _, bad := range []string{"[a", "[]", "[[:nope:]]", "- "} {
		if _, err := compile([]string{bad}); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestGlobsMatchAsRegularExpressionsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(parts ...string) (s string) {
		for range random.IntN(9) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	stars := regexp.MustCompile(`\*\*+`)
	translate := strings.NewReplacer("**", ".*", "*", "[^/]*", "?", "[^/]", "[!a]", "[^a/]")
	for range 3000 {
		pattern := draw("a", "b", "/", "*", "*", "**", "?", "[!a]")
		glob, err := CompileGlob(pattern)
		if err != nil {
			t.Fatal(err)
		}
		want := regexp.MustCompile("^" + translate.Replace(stars.ReplaceAllString(pattern, "**")) + "$")
		for range 50 {
			if path := draw("a", "b", "ab", "/"); glob.Match(path) != want.MatchString(path) {
				t.Fatalf("%q matches %q: got %v", pattern, path, glob.Match(path))
			}
		}
	}
}

func TestRulesTakeTheMemoryThatTheyCount(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for _, form := range []string{"/projects/customer-archive/2024/scans/page-%012d.tiff", "[a-z][0-9]?*/**/%d"} {
		var rules Rules
		before := heap()
		for i := range 30_000 {
			rules.Add(Exclude, fmt.Sprintf(form, i))
		}
		if took := heap() - before; took > rules.Cost()*3/2 {
			t.Errorf("rules such as %s count as %d bytes, and take %d", form, rules.Cost(), took)
		}
	}
	full := Rules{cost: MaxCost - ruleCost}
	if err := full.Add(Exclude, "a"); !errors.Is(err, ErrTooMany) {
		t.Errorf("a rule over the limit gave %v", err)
	}
}

// compile takes patterns as Add does those of --exclude.
func compile(patterns []string) (r Rules, err error) {
	for _, p := range patterns {
		if err := r.Add(Exclude, p); err != nil {
			return Rules{}, err
		}
	}
	return r, nil
}

func TestIgnoreCaseTravelsWithTheRules(t *testing.T) {
	sent, err := compile([]string{IgnoreCase, "dropped", "!", "+ KEEP.*", "*.key", "/Übung/"})
	if err != nil {
		t.Fatal(err)
	}
	received, _ := compile(sent.Patterns())
	for path, want := range map[string]bool{"d/Secret.KEY": true, "keep.key": false, "üBUNG": true, "dropped": false} {
		if sent.Excludes(path, true) != want || received.Excludes(path, true) != want {
			t.Errorf("%s: want %v at both ends", path, want)
		}
	}
}
