package events

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func cpuTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	must(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRawRecordToFile times distinct denials from the kernel's record,
// through the spool, to a line in a rotating file. Run it with -cpu 1.
func BenchmarkRawRecordToFile(b *testing.B) {
	const burst = 5000 // about what half the kernel's buffer holds
	for _, format := range []string{formatECS, formatCEF} {
		b.Run(format, func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "events")
			p := openPipeline(b, testOptions(b.TempDir(), SinkConfig{Type: sinkFile, Format: format, Path: path}))
			k := &playback{}
			for i := range burst {
				k.add(b, denialReport(5, fmt.Sprintf("/srv/projects/tanks/drawings/sheet-%d.txt", i)))
			}
			all, file := k.records, p.outlets[0]
			c := &collector{Pipeline: p, kernel: k, ring: k}

			b.ResetTimer()
			start := cpuTime(b)
			for sent := 0; sent < b.N; {
				k.records, k.released = all[:min(burst, b.N-sent)], 0
				must(b, c.drain())
				for sent += len(k.records); file.confirmed.Load() < uint64(sent); {
					runtime.Gosched()
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "events/s")
			b.ReportMetric(float64(b.N)/(cpuTime(b)-start).Seconds(), "events/cpu-s")
			if info, err := os.Stat(path); err != nil || info.Size() == 0 || file.lostRecords.Load() > 0 {
				b.Fatalf("the file did not get every event: %v", err)
			}
		})
	}
}
