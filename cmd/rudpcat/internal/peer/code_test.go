package peer

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/rudp/internal/textfile"
)

func TestCodeFilesAsWindowsSavesThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), "code")
	read := func(content []byte) (string, error) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadCodeFile(path)
	}
	encode := func(order binary.AppendByteOrder, code string) (utf16, utf32 []byte) {
		for _, r := range code {
			utf16 = order.AppendUint16(utf16, uint16(r))
			utf32 = order.AppendUint32(utf32, uint32(r))
		}
		return utf16, utf32
	}
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, code := range []string{"e86t-9p3v-c4a5-fxnq\r\n", "мой длинный пароль\r\n", "grüße aus Köln, 1999"} {
			utf16, _ := encode(order, "\ufeff"+code)
			for _, content := range [][]byte{[]byte(code), []byte("\ufeff" + code), utf16} {
				if got, err := read(content); got != code || err != nil {
					t.Errorf("%q: got %q, %v", content, got, err)
				}
			}
		}
		unmarked, utf32 := encode(order, "e86t-9p3v-c4a5-fxnq")
		for _, content := range [][]byte{unmarked, utf32} {
			if _, err := read(content); !errors.Is(err, textfile.ErrNUL) {
				t.Errorf("%q: got %v", content, err)
			}
		}
	}
	for i := range 100 {
		binaryCode := sha256.Sum256([]byte{byte(i)})
		if got, err := read(binaryCode[:]); got != string(binaryCode[:]) || err != nil {
			t.Errorf("random bytes %x were read as %x, %v", binaryCode, got, err)
		}
	}
	if _, err := read([]byte("\xff\xfe\r\x00\n\x00")); err == nil || !strings.Contains(err.Error(), "empty") {
		t.Errorf("a blank file gave %v", err)
	}
}

// The rudpcat of commit 1af3ccb took these files. Package relay's tests pin the keys of their codes.
func TestStoredCodeFiles(t *testing.T) {
	for file, plain := range map[string]string{"keygen.code": "keygen.code", "powershell.code": "keygen.code", "random.code": "random.code"} {
		want, _ := os.ReadFile(filepath.Join("testdata", plain))
		if got, err := ReadCodeFile(filepath.Join("testdata", file)); strings.TrimSpace(got) != strings.TrimSpace(string(want)) || err != nil {
			t.Errorf("%s: got %q, %v", file, got, err)
		}
	}
}
