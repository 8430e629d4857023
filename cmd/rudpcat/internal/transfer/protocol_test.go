package transfer_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// A script plays fixed bytes as the peer, and records what it is sent.
type script struct {
	io.Reader
	heard bytes.Buffer
}

func (s *script) Write(b []byte) (int, error) { return s.heard.Write(b) }
func (s *script) Abort(error)                 {}

func play(input []byte) *script { return &script{Reader: bytes.NewReader(input)} }

func msg(k protocol.Kind, body []byte) []byte {
	return append(binary.AppendUvarint([]byte{byte(k)}, uint64(len(body))), body...)
}

func frameOf(payload []byte, unpacked int) []byte {
	header := binary.BigEndian.AppendUint32(nil, uint32(len(payload)))
	return append(binary.BigEndian.AppendUint32(header, uint32(unpacked)), payload...)
}

const greeting = "rudpcat\x02"

// streamOf greets, and sends each message in a frame of its own.
func streamOf(messages ...[]byte) []byte {
	stream := []byte(greeting)
	for _, m := range messages {
		stream = append(stream, frameOf(m, 0)...)
	}
	return stream
}

var (
	helloMsg  = opening(Options{}, protocol.Hello{})
	layoutMsg = msg(protocol.KindLayout, protocol.EncodeLayout(protocol.BasisOld, delta.Layout{BlockSize: 512, SumSize: 6}, 1000))
	passMsg   = msg(protocol.KindPass, nil)
	doneMsg   = msg(protocol.KindDone, nil)
)

func opening(o Options, h protocol.Hello, rules ...string) []byte {
	messages := msg(protocol.KindOptions, protocol.EncodeOptions(&o))
	for _, rule := range rules {
		messages = append(messages, msg(protocol.KindRule, protocol.EncodeText(rule))...)
	}
	return append(messages, msg(protocol.KindHello, h.Encode())...)
}

func offerMsg(depth int, name string, typ protocol.EntryType, size units.Bytes, target string) []byte {
	return msg(protocol.KindOffer, (&protocol.Offer{Depth: depth, Name: name, Type: typ, Mode: 0o755, Size: size, Target: target, ModTime: time.Unix(1e9, 0)}).Encode(nil))
}

func fileMsg(name string, size units.Bytes) []byte {
	return offerMsg(0, name, protocol.TypeFile, size, "")
}

func sealMsg(content string) []byte {
	d := protocol.NewDigest()
	if content != "" {
		d.Data(0, []byte(content))
	}
	return msg(protocol.KindSeal, d.Sum(nil))
}

func hostileSenders() map[string][]byte {
	after := func(messages ...[]byte) []byte { return streamOf(append([][]byte{helloMsg}, messages...)...) }
	bomb := func(unpacked int, options ...zstd.EOption) []byte {
		var packed bytes.Buffer
		w, _ := zstd.NewWriter(&packed, options...)
		w.Write(make([]byte, 4<<20))
		w.Flush()
		return append(after(), frameOf(packed.Bytes(), unpacked)...)
	}
	var flood, deep [][]byte
	for range protocol.MaxWindow / protocol.MaxPath {
		flood = append(flood, offerMsg(0, ".", protocol.TypeDir, 0, strings.Repeat("t", protocol.MaxPath)))
	}
	for depth := range protocol.MaxPath/protocol.MaxName + 1 {
		deep = append(deep, offerMsg(depth, strings.Repeat("d", protocol.MaxName), protocol.TypeDir, 0, ""))
	}
	// Each key is what the refusal must say.
	return map[string][]byte{
		"not transferring files": []byte("GET / HTTP/1.1\r\n"),
		"version 2 of the file protocol, and the other end version 1": []byte("rudpcat\x01"),
		"unexpected message 17":         streamOf(fileMsg("f", 0)),
		"unexpected message 28":         after(helloMsg),
		"flags that this rudpcat lacks": streamOf(opening(Options{Flags: 1 << 40}, protocol.Hello{})),
		"a misplaced amendment":         after(fileMsg("f", 2), msg(protocol.KindData, []byte("x")), msg(protocol.KindAmend, protocol.Fields{}.Time(time.Unix(0, 0)).Size(0))),
		"unexpected message 99":         after(msg(99, nil)),
		".. is not a file name":         after(offerMsg(0, "..", protocol.TypeDir, 0, "")),
		"../outside/f is not":           after(fileMsg("../outside/f", 0)),
		"/f is not":                     after(fileMsg("/f", 0)),
		`"a\x00" is not`:                after(fileMsg("a\x00", 0)),
		". is not a file name":          after(fileMsg(".", 0)),
		"f has no parent":               after(offerMsg(0, "l", protocol.TypeLink, 0, "../outside"), offerMsg(1, "f", protocol.TypeFile, 0, "")),
		"name length 1025 is over":      after(fileMsg(strings.Repeat("n", protocol.MaxName+1), 0)),
		"a path is over the limit":      after(deep...),
		"offers run more than":          after(flood...),
		"size 1152921504606846977":      after(fileMsg("f", protocol.MaxFileSize+1)),
		"longer than its offer":         after(fileMsg("f", 1), msg(protocol.KindData, []byte("xx"))),
		"sealed too soon":               after(fileMsg("f", 1), sealMsg("")),
		"wanted and not sent":           after(fileMsg("f", 1), passMsg),
		"content without an offer":      after(passMsg),
		"the end comes before":          after(fileMsg("f", 1), doneMsg),
		"more entries than were":        streamOf(opening(Options{}, protocol.Hello{Shape: protocol.ShapeFile}), fileMsg("a", 0), fileMsg("b", 0)),
		"message 20 is cut short":       after([]byte{byte(protocol.KindData), 5, 0}),
		"a frame of 1048577 bytes":      bomb(protocol.MaxFrame + 1),
		"more than the 100 bytes":       bomb(100, zstd.WithWindowSize(1<<20)),
		"bad compressed frame":          bomb(100, zstd.WithWindowSize(64<<20)),
		"not everything was copied":     after(fileMsg("f", 1), msg(protocol.KindData, []byte("x")), sealMsg("y"), doneMsg),
		"before the transfer was compl": after(fileMsg("f", 1), msg(protocol.KindData, []byte("x"))),
	}
}

// receiveScript runs a receiver in base/dest, and checks what must hold whatever
// the input: nothing changes beside dest, and nothing in it has a set-id bit.
func receiveScript(t *testing.T, input []byte) (dest string, err error) {
	base := tree{"outside/victim": "untouched", "dest/old": "old"}.make(t)
	os.Symlink("../outside", base+"/dest/out") // where there are links
	outside := fmt.Sprint(describe(t, base+"/outside"))
	synctest.Test(t, func(t *testing.T) {
		err = receive.Run(t.Context(), play(input), base+"/dest", receive.Options{Overwrite: true, AllowDelete: true})
	})
	filepath.Walk(base+"/dest", func(path string, info fs.FileInfo, _ error) error {
		if info != nil && info.Mode()&(fs.ModeSetuid|fs.ModeSetgid) != 0 {
			t.Errorf("%q has mode %v", path, info.Mode())
		}
		return nil
	})
	if names, _ := os.ReadDir(base); len(names) != 2 || fmt.Sprint(describe(t, base+"/outside")) != outside {
		t.Errorf("wrote outside the destination: %v", describe(t, base))
	}
	if err != nil && text.Escape(err.Error()) != err.Error() {
		t.Errorf("the error %q is not safe to show", err)
	}
	return base + "/dest", err
}

func TestReceiverRefuses(t *testing.T) {
	for want, input := range hostileSenders() {
		dest, err := receiveScript(t, input)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if _, err := os.Lstat(dest + "/f"); err == nil {
			t.Errorf("%s: a file stands under its final name", want)
		}
	}
}

// linkThenDirectory tries to write through a link that it has just made.
func linkThenDirectory() []byte {
	setID := protocol.Fields{}.Uint(1).Text("victim").Uint(int64(protocol.TypeFile)).Uint(0o6755).Time(time.Unix(0, 0)).Size(1).Text("").Uint(0)
	return streamOf(helloMsg, offerMsg(0, "l", protocol.TypeLink, 0, "../outside"), passMsg,
		offerMsg(0, "l", protocol.TypeDir, 0, ""), passMsg, msg(protocol.KindOffer, setID), msg(protocol.KindData, []byte("x")), sealMsg("x"),
		offerMsg(0, "out", protocol.TypeDir, 0, ""), passMsg, msg(protocol.KindOffer, setID), msg(protocol.KindData, []byte("x")), sealMsg("x"), doneMsg)
}

func TestLinksLeadNowhere(t *testing.T) {
	dest, _ := receiveScript(t, linkThenDirectory())
	wantContent(t, dest+"/out/victim", "x")
}

// everyFlag asks for all that a sender can, and aims it through a link.
func everyFlag(dryRun bool) []byte {
	entry := func(o protocol.Offer) []byte { return msg(protocol.KindOffer, o.Encode(nil)) }
	leader := protocol.Offer{Depth: 1, Name: "a", Mode: 0o777 | fs.ModeSetuid, LinkGroup: 1, Siblings: []string{"out/victim", "../outside/victim", "old"},
		Owner: &protocol.NamedOwner{Owner: disk.Owner{User: 1234, Group: 1234}}, Xattrs: []disk.Xattr{{Name: "user.a"}}}
	follower := leader
	follower.Name = "b"
	options := Options{Flags: archive | HardLinks | Xattrs | InPlace | Delete | Itemize, DryRun: dryRun, Chmod: "+s"}
	return streamOf(opening(options, protocol.Hello{Shape: protocol.ShapeContents}, "- *.o"),
		entry(protocol.Offer{Name: ".", Type: protocol.TypeDir, Mode: 0o755 | fs.ModeSetgid, Complete: true}), passMsg,
		entry(leader), sealMsg(""), entry(follower), passMsg,
		entry(protocol.Offer{Depth: 1, Name: "device", Type: protocol.TypeSpecial, Mode: fs.ModeDevice | 0o666}), passMsg,
		entry(protocol.Offer{Depth: 1, Name: "out", Type: protocol.TypeDir, Mode: 0o755, Complete: true}), passMsg, doneMsg)
}

func TestFlagsReachNothingOutside(t *testing.T) {
	dest, _ := receiveScript(t, everyFlag(false))
	wantNames(t, dest, "a", "b", "out")
	if a := stat(t, dest+"/a"); a.Owner.User != int64(os.Geteuid()) || a.Links != 2 {
		t.Errorf("a file has %d names, and belongs to %v", a.Links, a.Owner)
	}
}

func TestOnlyExpectedSourcesAreTaken(t *testing.T) {
	err := receive.Run(t.Context(), play(streamOf(helloMsg, fileMsg(".profile", 0))), t.TempDir(), receive.Options{Expect: []walk.Source{walk.BySlash("a/b")}})
	if !errors.Is(err, protocol.ErrViolation) {
		t.Errorf("got %v", err)
	}
}

func TestPathOfAWindowsSenderIsExpected(t *testing.T) {
	expect := []walk.Source{{Path: `C:\Users\dir`, Name: `C:\Users\dir`, Pattern: true}}
	must(t, receive.Run(t.Context(), play(streamOf(helloMsg, fileMsg("dir", 0), sealMsg(""), doneMsg)), t.TempDir(), receive.Options{Expect: expect}))
}

func TestSenderRefuses(t *testing.T) {
	huge := msg(protocol.KindLayout, protocol.EncodeLayout(protocol.BasisOld, delta.Layout{BlockSize: 512, SumSize: 6}, protocol.MaxFileSize))
	blocks := msg(protocol.KindBlocks, make([]byte, 1+6<<17))
	src := tree{"f": random(1, 2*send.MaxBet)}.make(t)
	for want, input := range map[string][]byte{
		"not transferring files":   nil,
		"answer without an offer":  streamOf(msg(protocol.KindSkip, nil), msg(protocol.KindSkip, nil)),
		"a result before the end":  streamOf(msg(protocol.KindResult, protocol.EncodeReport(Report{}))),
		"before their layout":      streamOf(msg(protocol.KindBlocks, make([]byte, 7))),
		"a layout is too fine":     streamOf(msg(protocol.KindLayout, protocol.EncodeLayout(protocol.BasisOld, delta.Layout{SumSize: 6}, 1))),
		"lies outside its file":    streamOf(layoutMsg, msg(protocol.KindBlocks, append([]byte{9}, make([]byte, 6)...))),
		"blocks are described":     streamOf(append([][]byte{huge}, slices.Repeat([][]byte{blocks}, 2*protocol.MaxListed>>17+1)...)...),
		`receiver stopped: \x1b[H`: streamOf(msg(protocol.KindFatal, protocol.EncodeText("\x1b[H"))),
	} {
		if err := send.Run(t.Context(), play(input), []walk.Source{walk.Named(src + "/f")}, send.Options{Bet: send.MaxBet}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The fuzzers' input is one frame's messages, or with raw the stream itself.
func fuzzedStream(input []byte, raw bool) []byte {
	if raw {
		return append([]byte(greeting), input...)
	}
	return streamOf(input)
}

func FuzzReceive(f *testing.F) {
	for _, stream := range [][]byte{linkThenDirectory(), everyFlag(false), everyFlag(true)} {
		f.Add(stream[len(greeting):], true)
		f.Add(payloads(stream), false)
	}
	f.Add(slices.Concat(helloMsg, fileMsg("old", 3), msg(protocol.KindCopy, protocol.Fields{}.Size(2).Size(0)), msg(protocol.KindHole, protocol.Fields{}.Size(1)), sealMsg(""), doneMsg), false)
	f.Fuzz(func(t *testing.T, input []byte, raw bool) {
		dest, _ := receiveScript(t, fuzzedStream(input, raw))
		filepath.WalkDir(dest, func(path string, d fs.DirEntry, _ error) error {
			if d.IsDir() {
				os.Chmod(path, 0o700) // so that it can be removed
			}
			return nil
		})
	})
}

func FuzzSend(f *testing.F) {
	f.Add(slices.Concat(msg(protocol.KindCancel, protocol.Fields{}.Uint(2)), msg(protocol.KindCompare, nil)), false)
	f.Add(slices.Concat(layoutMsg, msg(protocol.KindBlocks, make([]byte, 13)), msg(protocol.KindWant, nil), msg(protocol.KindChange, protocol.EncodeChange(Change{Item: ItemDeleted}))), false)
	src := tree{"a": random(1, 2*send.MaxBet), "b": "b"}.make(f)
	f.Fuzz(func(t *testing.T, input []byte, raw bool) {
		synctest.Test(t, func(t *testing.T) {
			// The pauses let the offers go first, and the answers take effect.
			peer := &script{Reader: io.MultiReader(pause{}, bytes.NewReader(fuzzedStream(input, raw)), pause{})}
			if err := send.Run(t.Context(), peer, []walk.Source{walk.Named(src)}, send.Options{Bet: send.MaxBet}); err != nil && text.Escape(err.Error()) != err.Error() {
				t.Errorf("the error %q is not safe to show", err)
			}
		})
	})
}

type pause struct{}

func (pause) Read([]byte) (int, error) { time.Sleep(100 * time.Millisecond); return 0, io.EOF }

// payloads returns the messages of a stream without their frames.
func payloads(stream []byte) (all []byte) {
	for in := protocol.NewInbox(bytes.NewReader(stream), new(Monitor), protocol.MaxWindow); ; {
		frame, err := in.Next(nil)
		if err != nil {
			return all
		}
		all = append(all, frame...)
	}
}

func TestLaterVersionsMayAdd(t *testing.T) {
	extended := slices.Concat(msg(protocol.KindOptions, protocol.EncodeOptions(new(Options))), msg(protocol.KindHello, protocol.Hello{}.Encode().Text("a later field")))
	dest, err := receiveScript(t, streamOf(extended, msg(255, []byte("?")), fileMsg("f", 0), sealMsg(""), doneMsg))
	must(t, err)
	wantContent(t, dest+"/f", "")
}
