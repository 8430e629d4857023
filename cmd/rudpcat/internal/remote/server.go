package remote

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// A Server is the far side's end of the ssh connection.
type Server struct {
	file io.Reader // beneath in
	in   *bufio.Reader
	out  io.Writer
}

// NewServer talks over the program's standard input and output.
func NewServer(in io.Reader, out io.Writer) *Server { return &Server{in, bufio.NewReader(in), out} }

// Request greets the near end as the far subcommand of that name, and reads the request.
// It gives up after timeout, as sshd may take hours to notice a link that died just then.
func (s *Server) Request(command string, req Message, timeout time.Duration) error {
	if err := writeMessage(s.out, greetingMarker, greeting{Version, command}); err != nil {
		return err
	}
	var body []byte
	read := make(chan error, 1)
	go func() {
		var err error
		body, err = s.readRequest()
		read <- err
	}()
	select {
	case err := <-read:
		if err != nil {
			return err
		}
	case <-time.After(timeout):
		return fmt.Errorf("the request did not come in %v", timeout)
	}
	if err := json.Unmarshal(body, req); err != nil {
		return fmt.Errorf("cannot read the request: %w", err)
	}
	req.Common().fitPipes(s.file, s.out)
	return nil
}

// readRequest checks the near end's greeting on the way, unless a log-in script has taken that.
func (s *Server) readRequest() ([]byte, error) {
	for left := maxRequest; ; {
		line, err := readLine(s.in, left)
		if err != nil {
			return nil, fmt.Errorf("cannot read the request: %w", err)
		}
		if body, ok := bytes.CutPrefix(line, []byte(requestMarker)); ok {
			return body, nil
		}
		var near greeting
		if json.Unmarshal(line, &near) == nil && near.Version != Version {
			return nil, &VersionError{Near: near.Version, Far: Version}
		}
		left -= len(line)
	}
}

// Reply answers the request.
func (s *Server) Reply(r Reply) error { return writeMessage(s.out, replyMarker, r) }

// Stdio returns the stream over ssh, which follows the request and the reply.
func (s *Server) Stdio() io.ReadWriter { return readWriter{s.in, s.out} }
