// Package textfile turns the bytes of a file, as people save it, into text.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize is the most that Read takes, in bytes.
const maxSize = 64 << 20

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// ErrNUL is the refusal of text that has a NUL in it once it is decoded.
var ErrNUL = errors.New("it holds NUL bytes, as UTF-16 without a byte-order mark or UTF-32 does: save it as UTF-8")

// NewReader returns the text of a file. A byte-order mark is dropped, and selects UTF-16
// if it is that encoding's. All other bytes pass unchanged, as a file name need not be UTF-8.
func NewReader(file io.Reader) io.Reader {
	return transform.NewReader(file, unicode.BOMOverride(transform.Nop))
}

// Decode is NewReader for a whole file. Its lines end in "\n", and it holds no NUL.
func Decode(data []byte) (string, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return "", err
	}
	plain := lineEnds.Replace(string(text))
	if strings.ContainsRune(plain, 0) {
		return "", ErrNUL
	}
	return plain, nil
}

// Read decodes a file of up to 64 MiB. An error names the file.
func Read(name string) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxSize {
		return "", fmt.Errorf("%s is larger than %d MiB", name, maxSize>>20)
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}
