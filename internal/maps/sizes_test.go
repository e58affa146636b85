package maps

import "testing"

// threadsMax is the kernel's default for so much memory.
func threadsMax(memory int) int { return memory / (128 << 10) }

func TestOneUserCanHaveEveryThreadThatTheKernelAllows(t *testing.T) {
	for _, memory := range []int{256 << 20, 1950 << 20, 2 << 30, 63 << 30, 64 << 30, 1 << 40} {
		threads := Sizes{}.forHost(memory, threadsMax(memory)).Threads
		m := &Maps{shares: &bpfShares{}}
		m.shares.Tables[bpfTableTABLE_THREADS].Limit = int64(threads)
		if share := m.shareOf(bpfTableTABLE_THREADS, 0); share < threadsMax(memory) {
			t.Errorf("with %d MB a share is %d threads, and the kernel allows %d", memory>>20, share, threadsMax(memory))
		}
	}
}

func TestDefaultSizes(t *testing.T) {
	for name, c := range map[string]struct {
		given, want        Sizes
		memory, threadsMax int
	}{
		"2 GB":                {Sizes{}, Sizes{65536, 32768, 2359296}, 1950 << 20, 15000},
		"64 GB":               {Sizes{}, Sizes{2097152, 524288, 4128768}, 63 << 30, 515000},
		"no limit on threads": {Sizes{}, Sizes{131072, 32768, 2359296}, 1950 << 20, 4194304},
		"configured":          {Sizes{2000, 3000, 4000}, Sizes{2000, 3000, 4000}, 63 << 30, 515000},
	} {
		if got := c.given.forHost(c.memory, c.threadsMax); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
