package events

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/events/eventtest"
	"macagent/internal/events/format"
	"macagent/internal/events/sink"
)

func cpuTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	eventtest.Must(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRawRecordToFile times distinct denials from the kernel's record,
// through the spool, to a line in a rotating file. Run it with -cpu 1.
func BenchmarkRawRecordToFile(b *testing.B) {
	const burst = 5000 // about what half the kernel's buffer holds
	for _, name := range []string{format.ECS, format.CEF} {
		b.Run(name, func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "events")
			p := openPipeline(b, testOptions(b.TempDir(), sink.Config{Type: sink.File, Format: name, Path: path}))
			k := &playback{}
			for i := range burst {
				k.add(b, kernelDenial(5, fmt.Sprintf("/srv/projects/tanks/drawings/sheet-%d.txt", i)))
			}
			all, file := k.records, p.outlets[0]
			c := &collector{Pipeline: p, kernel: k, ring: k}

			b.ResetTimer()
			start := cpuTime(b)
			for sent := 0; sent < b.N; {
				k.records, k.released = all[:min(burst, b.N-sent)], 0
				eventtest.Must(b, c.drain())
				for sent += len(k.records); file.State().Confirmed < uint64(sent); {
					runtime.Gosched()
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "events/s")
			b.ReportMetric(float64(b.N)/(cpuTime(b)-start).Seconds(), "events/cpu-s")
			if info, err := os.Stat(path); err != nil || info.Size() == 0 || file.State().Lost.Records > 0 {
				b.Fatalf("the file did not get every event: %v", err)
			}
		})
	}
}
