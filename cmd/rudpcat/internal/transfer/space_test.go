package transfer_test

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

const mebibyte = 1 << 20

var errFull, errOverQuota = func() (error, error) {
	if onWindows {
		return syscall.Errno(112), syscall.Errno(1295) // ERROR_DISK_FULL and ERROR_DISK_QUOTA_EXCEEDED
	}
	return syscall.ENOSPC, syscall.EDQUOT
}()

// smallDisk makes dir behave as a disk of some size. With honest, it says how much is left.
func smallDisk(dir string, size units.Bytes, honest bool) disk.Interceptor {
	var leastFree atomic.Int64 // spares a walk for each write, which is slow under wine
	return func(c *disk.Call) error {
		if c.Op != "statfs" && (c.Op != "write" || leastFree.Add(-protocol.BlockSize) >= protocol.BlockSize) {
			return nil
		}
		free := size
		filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().IsRegular() {
				free -= units.Bytes(info.Size())
			}
			return nil
		})
		leastFree.Store(int64(free) - protocol.BlockSize)
		switch {
		case c.Op == "statfs" && honest:
			c.Space = &disk.Space{Bytes: free, Files: 1000}
		case c.Op == "write" && free < protocol.BlockSize && honest:
			return errFull
		case c.Op == "write" && free < protocol.BlockSize:
			return errOverQuota
		}
		return nil
	}
}

// onSmallDisk returns a job whose destination has room for five mebibytes.
func onSmallDisk(t *testing.T, newer, older tree, flags Flags, honest bool) copyJob {
	j := mirror(newer.write(t, quickDir(t)), older.write(t, quickDir(t))).with(flags)
	j.send.Compression, j.receive.Intercept = CompressOff, smallDisk(j.dest, 5*mebibyte, honest)
	return j
}

func TestMirrorCatchesUpOnAFullDisk(t *testing.T) { synctest.Test(t, mirrorOnAFullDisk) }

// Each write takes virtual time, so that a refusal reaches the sender early on any machine.
func mirrorOnAFullDisk(t *testing.T) {
	monday, tuesday := random(1, 3*mebibyte), random(2, 3*mebibyte)
	for _, honest := range []bool{true, false} {
		for _, flags := range []Flags{Delete, Delete | DeleteFirst} {
			j := onSmallDisk(t, tree{"a": "a", "new/tuesday": tuesday, "z": "z"}, tree{"old/monday": monday}, flags, honest)
			j.before = func(int64) error {
				time.Sleep(time.Millisecond)
				return nil
			}
			o := j.mustSucceed(t)
			wantSameTree(t, path.Clean(j.sources[0].Path), j.dest)
			if p := o.sender.Progress(); p.Files != 3 || p.FilesDone != 3 || honest && o.sent > 3*mebibyte+mebibyte*3/2 {
				t.Errorf("%d bytes were sent, and the counts are %+v", o.sent, p)
			}
		}
	}
}

func TestNothingIsDeletedEarlyInVain(t *testing.T) {
	older := tree{"monday": random(1, 3*mebibyte)}
	tuesday := tree{"tuesday": random(2, 3*mebibyte)}
	for name, j := range map[string]copyJob{
		"without --delete":        onSmallDisk(t, tuesday, older, 0, true),
		"the result does not fit": onSmallDisk(t, tree{"tuesday": random(2, 6*mebibyte)}, older, Delete, true),
		"nor the quota":           onSmallDisk(t, tree{"tuesday": random(2, 6*mebibyte)}, older, Delete, false),
		"over --max-delete":       onSmallDisk(t, tuesday, older, Delete|LimitDelete, true),
		"a backup frees nothing":  onSmallDisk(t, tuesday, older, Delete|Backup, true),
		"a source is missing":     onSmallDisk(t, tuesday, older, Delete, true),
		"one is, and it is early": onSmallDisk(t, tuesday, older, Delete|DeleteFirst, true),
	} {
		t.Run(name, func(t *testing.T) {
			if strings.Contains(name, " is") {
				j.sources = append(j.sources, walk.BySlash(t.TempDir()+"/missing/"))
			}
			if o := j.mustFail(t, "tuesday: "); errors.Is(o.sender.err, ErrIncomplete) {
				t.Errorf("a full disk gives %v", o.sender.err)
			}
			wantNames(t, j.dest, "monday") // and no partial
		})
	}
}

func TestReplacedFilesNeedRoomOnlyOneAtATime(t *testing.T) {
	newer, older := tree{}, tree{}
	for i := range 8 {
		newer[fmt.Sprint(i)], older[fmt.Sprint(i)] = random(byte(i), mebibyte/2), random(byte(100+i), mebibyte/2)
	}
	j := onSmallDisk(t, newer, older, 0, true)
	j.mustSucceed(t)
	wantSameTree(t, path.Clean(j.sources[0].Path), j.dest)
}

func TestFileThatShrinksMakesRoomForTheNextRun(t *testing.T) {
	j := onSmallDisk(t, tree{"a": random(1, 3*mebibyte), "z": "small"}, tree{"z": random(2, 3*mebibyte)}, 0, true)
	j.mustFail(t, errFull.Error())
	j.mustSucceed(t)

	j = onSmallDisk(t, tree{"f": random(1, 3*mebibyte)}, tree{"f": random(2, 3*mebibyte)}, Delete, true)
	j.mustFail(t, "--inplace")
	j.with(InPlace).mustSucceed(t)
}

func TestDeleteRemovesOrphanedPartialsWhateverTheRules(t *testing.T) {
	dest := tree{partial.Name("gone"): "x", "d/" + partial.MarkerName("f"): "", ".mine": ""}.make(t)
	busy, err := partial.Lock(entryAt("").Dir, dest+"/"+partial.Name("locked"))
	must(t, err)
	defer busy.Close()
	j := mirror(tree{"d/": ""}.make(t), dest).with(Delete|LimitDelete|Backup, ".*")
	j.mustSucceed(t)
	wantNames(t, dest, partial.Name("locked"), ".mine", "d")
}

func TestDeletionIsRefusedBeforeItsRulesAreRead(t *testing.T) {
	input := streamOf(msg(protocol.KindOptions, protocol.EncodeOptions(&Options{Flags: Delete})))
	if err := receive.Run(t.Context(), play(input), t.TempDir(), receive.Options{}); !strings.Contains(fmt.Sprint(err), "--allow-delete") {
		t.Errorf("got %v", err)
	}
}
