package transfer_test

import (
	"fmt"
	"testing"
)

// BenchmarkSmallFiles runs both ends of a first copy of 20,000 files, for a profile. The
// trial "small" of bench/peers compares the whole program with rsync.
func BenchmarkSmallFiles(b *testing.B) {
	files := tree{}
	content := random(1, 20<<20)
	for i := range 20_000 {
		files[fmt.Sprintf("dir%d/file-%d.dat", i/100, i)] = content[i*1000:][:i%2000]
	}
	src := files.write(b, quickDir(b))
	b.ReportAllocs()
	for b.Loop() {
		must(b, mirror(src, quickDir(b)).with(archive).run().sender.err)
	}
}
