package guides

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	link      = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`) // without a scheme
	heading   = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInName = regexp.MustCompile(`[^\w -]`)
)

// deadLinks returns the links of a tree's Markdown that lead to no file, or to no heading in it.
func deadLinks(t *testing.T, tree fs.FS) (dead []string) {
	err := fs.WalkDir(tree, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".md" {
			return err
		}
		page, err := fs.ReadFile(tree, name)
		for _, m := range link.FindAllStringSubmatch(string(page), -1) {
			target := name
			if m[1] != "" {
				target = path.Join(path.Dir(name), m[1])
			}
			if _, err := fs.Stat(tree, target); err != nil || m[2] != "" && !hasAnchor(tree, target, m[2]) {
				dead = append(dead, name+": "+m[0])
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return dead
}

// hasAnchor names headings as GitHub does.
func hasAnchor(tree fs.FS, name, anchor string) bool {
	page, _ := fs.ReadFile(tree, name) // a folder has no headings
	for _, m := range heading.FindAllStringSubmatch(string(page), -1) {
		if strings.ReplaceAll(notInName.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestEveryLinkOfTheManualLeadsSomewhere(t *testing.T) {
	for _, dead := range deadLinks(t, os.DirFS("../..")) {
		t.Error(dead)
	}
	sample := fstest.MapFS{"a.md": {Data: []byte("## A `b`\n[](#a-b) [](a.md) [](https://c) [](#c) [](c.md)")}}
	if dead := deadLinks(t, sample); len(dead) != 2 {
		t.Errorf("of two dead links, it finds %q", dead)
	}
}
