// Package virtual runs a function in virtual time from an ordinary program.
package virtual

import (
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"testing/synctest"
)

// Run calls f in a testing/synctest bubble, where the clock jumps whenever every
// goroutine is blocked, and returns f's error once they have all ended.
//
// A panic in f, a deadlock and goroutines left blocked after f returns become
// errors that carry the stacks. A panic in another goroutine still ends the
// program. Calls may run in parallel, but not inside one another.
func Run(f func() error) (err error) {
	var bubble string
	defer func() {
		if stuck := recover(); stuck != nil {
			report := fmt.Errorf("%v\n\n%s", stuck, stacksOf(bubble))
			if err != nil {
				report = fmt.Errorf("%w\nthen %w", err, report)
			}
			err = report
		}
	}()
	// synctest wants a *testing.T only as the parent of the one that it passes
	// on. Nothing here fails or logs through either, so an empty one serves.
	synctest.Test(new(testing.T), func(*testing.T) {
		defer func() {
			if p := recover(); p != nil {
				err = fmt.Errorf("panic: %v\n\n%s", p, debug.Stack())
			}
		}()
		bubble = bubbleName.FindString(string(debug.Stack()))
		err = f()
	})
	return err
}

var bubbleName = regexp.MustCompile(`synctest bubble \d+\b`)

// stacksOf returns the stacks of one bubble's goroutines.
func stacksOf(bubble string) string {
	buf := make([]byte, 16<<20)
	var stacks []string
	for stack := range strings.SplitSeq(string(buf[:runtime.Stack(buf, true)]), "\n\n") {
		if bubble != "" && bubbleName.FindString(stack) == bubble {
			stacks = append(stacks, stack)
		}
	}
	return strings.Join(stacks, "\n\n")
}
