package peer

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"unicode/utf8"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/internal/textfile"
	"example.com/rudp/transport"
)

const maxCodeFile = 64 << 10

// ReadCodeFile returns the code that a file holds. Random bytes are a code too.
func ReadCodeFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(textfile.NewReader(f), maxCodeFile+1))
	code := string(content)
	switch {
	case err != nil:
		return "", err
	case len(code) > maxCodeFile:
		return "", fmt.Errorf("%s is over 64 KiB; `rudpcat keygen` makes a code", text.Quote(path))
	case strings.TrimSpace(code) == "":
		return "", fmt.Errorf("%s is empty; `rudpcat keygen` makes a code", text.Quote(path))
	case utf8.ValidString(code) && strings.Contains(code, "\x00"):
		return "", fmt.Errorf("%s: %w", text.Quote(path), textfile.ErrNUL)
	}
	return code, nil
}

// A PendingKey waits for a code to be stretched into a key.
type PendingKey func() (*tls.Config, error)

// resetKey lets a listener that has restarted with the same code tell its old peers so. It differs between
// machines and ports, or one listener would hand out the tokens that reset another's connections.
func resetKey(key *tls.Config, local net.Addr) []byte {
	machine, _ := os.Hostname() // without a name, the port remains
	mac := hmac.New(sha256.New, key.Certificates[0].PrivateKey.(ed25519.PrivateKey).Seed())
	fmt.Fprint(mac, "rudpcat reset ", machine, " ", local)
	return mac.Sum(nil)
}

// Stretch starts on a code's key, which takes some tens of milliseconds.
func Stretch(code string) PendingKey {
	key := sync.OnceValues(func() (*tls.Config, error) {
		key, err := transport.SharedKey(code)
		if err != nil {
			return nil, usage.Errorf("%w; `rudpcat keygen` makes a good one", err)
		}
		return key, nil
	})
	go key()
	return key
}

// DialingKey returns at once, so that the code is stretched while the first
// packets travel. A client needs its key only when the server has answered.
func DialingKey(code string) (*tls.Config, error) {
	key := Stretch(code)
	const surelyLongEnough = 16
	if utf8.RuneCountInString(strings.Trim(strings.TrimSpace(code), "\ufeff \t\r\n")) < surelyLongEnough {
		return key() // for its complaint, before anything is sent
	}
	return &tls.Config{
		InsecureSkipVerify: true, // VerifyConnection pins the server's key
		VerifyConnection: func(state tls.ConnectionState) error {
			config, err := key()
			if err != nil {
				return err
			}
			return config.VerifyConnection(state)
		},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			config, err := key()
			if err != nil {
				return nil, err
			}
			return &config.Certificates[0], nil
		},
	}, nil
}
