// Package simulated shows how to test an application on a bad network. This file
// is the application, which knows only of streams; upload_test.go runs it over
// rudp on netsim, in virtual time.
package simulated

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
)

// A Conn is a stream that can be half-closed, such as a *transport.Conn or a *net.TCPConn.
type Conn interface {
	io.ReadWriter
	CloseWrite() error
}

// Upload sends data, and returns nil once the receiver has confirmed it.
func Upload(conn Conn, data []byte) error {
	if _, err := conn.Write(data); err != nil {
		return err
	}
	if err := conn.CloseWrite(); err != nil {
		return err
	}
	receipt, err := io.ReadAll(io.LimitReader(conn, sha256.Size))
	if sum := sha256.Sum256(data); err == nil && !bytes.Equal(receipt, sum[:]) {
		return errors.New("the receiver did not confirm the upload")
	}
	return err
}

// Receive copies one upload to store, and confirms it.
func Receive(conn Conn, store io.Writer) error {
	hash := sha256.New()
	if _, err := io.Copy(io.MultiWriter(store, hash), conn); err != nil {
		return err
	}
	_, err := conn.Write(hash.Sum(nil))
	return err
}
