package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"example.com/rudp/transport"
)

const (
	codeVariable = "RUDPCAT_CODE"
	maxCodeFile  = 64 << 10
)

func (a *app) keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a new code",
		Example: "  (umask 077; rudpcat keygen > code)\n  rudpcat recv -l 9000 --code-file code",
		Args:    needArgs(0, 0),
		RunE: a.action(func(context.Context, []string) error {
			_, err := fmt.Println(transport.NewCode())
			return err
		}),
	}
}

// givenCode returns the user's code, or "" if there is none.
func (o *options) givenCode() (string, error) {
	switch {
	case o.code != "" && o.codeFile != "":
		return "", usagef("give --code or --code-file, not both")
	case o.code != "":
		return o.code, nil
	case o.codeFile == "":
		return os.Getenv(codeVariable), nil
	}
	f, err := os.Open(o.codeFile)
	if err != nil {
		return "", usagef("--code-file: %w", err)
	}
	defer f.Close()
	code, err := io.ReadAll(io.LimitReader(f, maxCodeFile+1))
	if err != nil {
		return "", usagef("--code-file: %w", err)
	}
	if len(code) == 0 || len(code) > maxCodeFile {
		return "", usagef("--code-file: %s is empty or over 64 KiB; `rudpcat keygen` makes a code", o.codeFile)
	}
	return string(code), nil
}

// A pendingKey waits for a code to be stretched into a key.
type pendingKey func() (*tls.Config, error)

// stretch starts on a code's key, which takes some tens of milliseconds.
func stretch(code string) pendingKey {
	key := sync.OnceValues(func() (*tls.Config, error) {
		key, err := transport.SharedKey(code)
		if err != nil {
			return nil, usagef("%w; `rudpcat keygen` makes a good one", err)
		}
		return key, nil
	})
	go key()
	return key
}

// dialingKey returns at once, so that the code is stretched while the first
// packets travel. A client needs its key only when the server has answered.
func dialingKey(code string) (*tls.Config, error) {
	key := stretch(code)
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
