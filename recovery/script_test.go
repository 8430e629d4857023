package recovery_test

import (
	"testing"

	"example.com/rudp/bench/lab/script"
)

// The scripts are in bench/lab/script/library, where algorithms outside this
// module can reach them too.
func TestScripts(t *testing.T) {
	scripts, err := script.Library()
	if err != nil || len(scripts) == 0 {
		t.Fatalf("%d scripts, error %v", len(scripts), err)
	}
	for _, s := range scripts {
		t.Run(s.Name(), func(t *testing.T) {
			if err := s.Run(); err != nil {
				t.Error(err)
			}
		})
	}
}
