package textfile

import (
	"io"
	"strings"
	"testing"
)

func TestOnlyAByteOrderMarkChangesTheBytes(t *testing.T) {
	for file, want := range map[string]string{
		"é\n": "é\n", "\ufeffé": "é", "\xff\xfe\xe9\x00": "é", "\xfe\xff\x00\xe9": "é", "": "",
		"caf\xe9": "caf\xe9", "\ufeffcaf\xe9": "caf\xe9", "a\x00b\x00": "a\x00b\x00",
	} {
		got, err := io.ReadAll(NewReader(strings.NewReader(file)))
		if string(got) != want || err != nil {
			t.Errorf("%q was read as %q, %v", file, got, err)
		}
	}
}
