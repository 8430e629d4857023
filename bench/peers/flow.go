package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"os/exec"
	"strconv"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
)

const (
	firstPort = 7000
	endless   = math.MaxInt64 // the size of a flow that runs until it is stopped

	// code guards nothing: both ends are in namespaces with no way out.
	code = "a code for the benchmark only"
)

// A route is where a flow's two ends run.
type route struct {
	client, server *netpath.Host
	ip             string
	port           int
}

func (rt route) addr() string { return fmt.Sprintf("%s:%d", rt.ip, rt.port) }

// A flow is a server and, once started, its client.
type flow struct {
	start          func() error // the client
	server, client *process

	// Set where the ends are rudpcat and not nodes.
	piped         bool
	input, output string
	stdin         *os.File
}

// node returns the command that plays role with one contender's library.
func (r *rig) node(who, role string, rt route, numbers ...int64) *exec.Cmd {
	cmd := exec.Command(r.file("node"), who, role, rt.addr())
	switch {
	case kindOf(who) == own && role == "send":
		cmd = exec.Command(r.own[0], append(r.own[1:], rt.addr())...)
	case kindOf(who) == own: // one receiver serves every algorithm
		cmd.Args[1] = library
	}
	for _, n := range numbers {
		cmd.Args = append(cmd.Args, strconv.FormatInt(n, 10))
	}
	return cmd
}

// listen starts a flow's server and waits until it listens. The caller must stop the flow.
func (r run) listen(ctx context.Context, rt route, server, client *exec.Cmd) (*flow, error) {
	f := new(flow)
	f.start = func() (err error) {
		f.client, err = r.start(rt.client, client)
		return err
	}
	var err error
	f.server, err = r.start(rt.server, server)
	if err != nil {
		return nil, err
	}
	if err := f.server.awaitPort(ctx, rt.port); err != nil {
		f.stop()
		return nil, err
	}
	return f, nil
}

// A transfer describes a one-way flow of bytes.
type transfer struct {
	size int64
	keep bool     // whether rudpcat's output goes to a file, to be counted and checked
	env  []string // for both ends
}

// prepare starts the receiving end of a transfer: rudpcat for rudp, and a node for a rival.
func (r run) prepare(ctx context.Context, t transfer) (f *flow, err error) {
	rt := r.route
	server, client := r.node(r.who, "sink", rt), r.node(r.who, "send", rt, 1, t.size)
	if r.who == rudp {
		server = exec.Command(r.file("rudpcat"), "--quiet", "-l", rt.addr())
		client = exec.Command(r.file("rudpcat"), "--quiet", rt.addr())
	}
	server.Env = append(append(os.Environ(), "RUDPCAT_CODE="+code), t.env...)
	client.Env = server.Env
	if r.who != rudp {
		return r.listen(ctx, rt, server, client)
	}

	input, output := "/dev/zero", os.DevNull
	if t.keep {
		output = r.file("output")
	}
	if t.size != endless {
		input, err = r.input(t.size)
		if err != nil {
			return nil, err
		}
	}
	in, err := os.Open(input)
	if err != nil {
		return nil, err
	}
	out, err := os.Create(output)
	if err == nil {
		defer out.Close()
		client.Stdin, server.Stdout = in, out
		f, err = r.listen(ctx, rt, server, client)
	}
	if err != nil {
		in.Close()
		return nil, err
	}
	f.piped = true
	f.input = input
	f.output = output
	f.stdin = in
	return f, nil
}

// run starts the client and lets it run for at most limit. It reports whether
// the client finished, and stops both ends.
func (f *flow) run(ctx context.Context, limit time.Duration) (finished bool, err error) {
	defer f.stop()
	if err := f.start(); err != nil {
		return false, err
	}
	if !f.client.awaitExit(ctx, limit) {
		return false, ctx.Err()
	}
	if err := f.client.failure(); err != nil || !f.piped {
		return true, err
	}
	if !f.server.awaitExit(ctx, time.Minute) {
		return true, errors.New("the receiver did not end")
	}
	return true, errors.Join(f.server.failure(), f.checkOutput())
}

// finish is run, for a client that has to finish.
func (f *flow) finish(ctx context.Context, limit time.Duration) error {
	finished, err := f.run(ctx, limit)
	if err == nil && !finished {
		return fmt.Errorf("not finished after %v", limit)
	}
	return err
}

// stillRunning returns an error if an endless flow has ended.
func (f *flow) stillRunning() error {
	select {
	case <-f.client.done:
		return errors.Join(errors.New("a flow ended early"), f.client.failure())
	default:
		return nil
	}
}

func (f *flow) stop() {
	for _, p := range []*process{f.server, f.client} {
		if p != nil {
			p.stop()
		}
	}
	if f.piped {
		f.stdin.Close()
	}
}

// received returns the bytes that a stopped flow delivered.
func (f *flow) received() (float64, error) {
	if !f.piped {
		got, err := f.server.figures()
		return got["received"], err
	}
	info, err := os.Stat(f.output)
	if err != nil {
		return 0, err
	}
	return float64(info.Size()), nil
}

func (f *flow) checkOutput() error {
	if f.output == os.DevNull {
		return nil
	}
	sent, err := checksum(f.input)
	if err != nil {
		return err
	}
	got, err := checksum(f.output)
	if err == nil && got != sent {
		return errors.New("the bytes received differ from those sent")
	}
	return err
}

func checksum(name string) (uint32, error) {
	f, err := os.Open(name)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	sum := crc32.NewIEEE()
	_, err = io.Copy(sum, f)
	return sum.Sum32(), err
}
