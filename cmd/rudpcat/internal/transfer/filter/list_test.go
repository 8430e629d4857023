package filter

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

func asUTF16(text string, bigEndian bool) string {
	var b []byte
	for _, code := range utf16.Encode([]rune(text)) {
		if bigEndian {
			code = code<<8 | code>>8
		}
		b = append(b, byte(code), byte(code>>8))
	}
	return string(b)
}

func entries(list string, nul bool) (all []string, err error) {
	err = ReadList(iotest.OneByteReader(strings.NewReader(list)), nul, func(entry string) error {
		all = append(all, entry)
		return nil
	})
	return all, err
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	const unix = "*.o\n# note\n \n; note\ncafé 😀\n"
	dos := strings.ReplaceAll(unix, "\n", "\r\n")
	for name, list := range map[string]string{
		"LF": unix, "no final newline": strings.TrimSpace(unix), "CRLF": dos, "CR": strings.ReplaceAll(unix, "\n", "\r"),
		"mark": "\ufeff" + dos, "Ctrl-Z": dos + "\x1a", "joined": strings.Replace(unix, "caf", "\ufeffcaf", 1),
		"UTF-16LE": asUTF16("\ufeff"+dos, false), "UTF-16BE": asUTF16("\ufeff"+dos, true),
	} {
		if got, err := entries(list, false); !slices.Equal(got, []string{"*.o", "café 😀"}) || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if got, _ := entries("caf\xe9\n", false); !slices.Equal(got, []string{"caf\xe9"}) {
		t.Errorf("a name that is not UTF-8: got %q", got)
	}
	if got, _ := entries("\xff\xfea\r\n\x00\x00#b", true); !slices.Equal(got, []string{"\xff\xfea\r\n", "#b"}) {
		t.Errorf("with NULs: got %q", got)
	}
	for _, list := range []string{"a\x00b\x00", asUTF16(dos, false), asUTF16(unix, true)} {
		if _, err := entries(list, false); err != errNUL {
			t.Errorf("%q: got %v", list, err)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for list, want := range map[string]string{
		"a\r\n\r\n# note\r\nb \r\n":           `line 4: "b " starts or ends`,
		"a\n" + strings.Repeat("b", maxEntry): "line 2 is over the limit",
	} {
		if err := ReadList(strings.NewReader(list), false, CheckLine); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAmbiguousLinesAreRefused(t *testing.T) {
	for _, line := range []string{
		".env ", "keep/ ", "keep/\t", " .env", "-  .env", "+ a ", "-\t.env", "a\u00a0", "a\u200b", ".env # secrets", ".env\t#secrets", `".env"`, `keep\`,
	} {
		if CheckLine(line) == nil {
			t.Errorf("%q was accepted", line)
		}
	}
	// What the errors tell the user to write is accepted, and means the name.
	for line, name := range map[string]string{
		"a b": "a b", "- a": "a", "a[ ]": "a ", "[ ]a": " a", "track #1": "track #1", "a [#] b": "a # b", `["]a["]`: `"a"`, `a[\\]`: `a\`, "[[]a": "[a",
	} {
		rules, err := compile([]string{line})
		if err := cmp.Or(CheckLine(line), err); err != nil || !rules.Excludes(name, false) {
			t.Errorf("%q does not exclude %q: %v", line, name, err)
		}
	}
}

// Whatever a list holds, the far side gets rules that decide as the near side's do.
func FuzzList(f *testing.F) {
	f.Add("+ */\r\n+ *.[ch]\r\n*\r\n", false, "a/b.c")
	f.Add("\xff\xfe/\x00a\x00\n\x00", false, "a")
	f.Add("a/***\x00!\x00[[:alpha:]]\\", true, "a/b")
	f.Fuzz(func(t *testing.T, list string, nul bool, path string) {
		var near, far Rules
		if ReadList(strings.NewReader(list), nul, func(line string) error { return near.Add(Exclude, line) }) != nil {
			return
		}
		request, err := json.Marshal(near)
		if err := cmp.Or(err, json.Unmarshal(request, &far)); err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(near.Patterns(), far.Patterns()) || near.Excludes(path, true) != far.Excludes(path, true) {
			t.Errorf("%q arrived as %q", near.Patterns(), far.Patterns())
		}
	})
}
