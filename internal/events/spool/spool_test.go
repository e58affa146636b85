package spool

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"
)

const testLimit = 16 << 10

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t rapid.TB, dir string) *Spool {
	t.Helper()
	s, err := Open(dir, testLimit)
	must(t, err)
	return s
}

func fill(t rapid.TB, s *Spool, to Lane, batches int) {
	t.Helper()
	for range batches {
		must(t, s.Append(to, make([]byte, 200), Tally{1, 3}, Mark{}))
	}
}

// drain reads to the end and returns what it got and what it was told it missed.
func drain(t rapid.TB, r *Reader) (got, missed Tally) {
	t.Helper()
	var last uint64
	for {
		batch, more, err := r.Next()
		must(t, err)
		if more != nil {
			return got, missed
		}
		if batch.Sequence <= last {
			t.Fatalf("batch %d came after %d", batch.Sequence, last)
		}
		last, got, missed = batch.Sequence, got.Plus(batch.Holds), missed.Plus(batch.Missed)
	}
}

func TestEveryRecordIsReadOrMissed(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		dir := t.TempDir()
		s := open(rt, dir)
		r := s.NewReader(Position{})
		var written, accounted Tally
		for _, step := range append(rapid.SliceOfN(rapid.IntRange(0, 3), 1, 12).Draw(rt, "steps"), 2) {
			switch step {
			case 0, 1:
				n := rapid.Uint64Range(1, 40).Draw(rt, "batches")
				fill(rt, s, Lane(step), int(n))
				written = written.Plus(Tally{n, 3 * n})
			case 2:
				got, missed := drain(rt, r)
				if accounted = accounted.Plus(got).Plus(missed); accounted != written {
					rt.Fatalf("accounted for %v of %v", accounted, written)
				}
			case 3: // as after a kill: nothing is closed
				s = open(rt, dir)
				r.Close()
				r = s.NewReader(r.Position())
			}
			if s.Size() > testLimit+1024 {
				rt.Fatalf("the spool takes %d bytes", s.Size())
			}
		}
		r.Close()
	})
}

func TestFloodDiscardsOnlyFlood(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, s.Append(Ordinary, []byte("first"), Tally{1, 1}, Mark{}))
	fill(t, s, Flood, 500)

	r := s.NewReader(Position{})
	batch, _, err := r.Next()
	must(t, err)
	if string(batch.Payload) != "first" {
		t.Errorf("the first batch is %q", batch.Payload)
	}
	if _, missed := drain(t, r); missed.Records == 0 {
		t.Error("the flood never filled its lane")
	}
}

func TestTornEndIsCutTogetherWithItsMark(t *testing.T) {
	for cut := int64(1); cut <= payloadAt+3; cut += 13 {
		dir := t.TempDir()
		s := open(t, dir)
		must(t, s.Append(Ordinary, []byte("one"), Tally{1, 1}, Mark{7, 100}))
		must(t, s.Append(Flood, []byte("two"), Tally{1, 1}, Mark{7, 200}))
		must(t, s.Append(Ordinary, []byte("end"), Tally{1, 1}, Mark{7, 300}))
		tail := s.lanes[Ordinary].segments[0]
		must(t, os.Truncate(s.lanes[Ordinary].path(tail), tail.size-cut))

		s = open(t, dir)
		if s.Mark() != (Mark{7, 200}) || s.End().Records() != 2 {
			t.Errorf("cut by %d: mark %v, end %v", cut, s.Mark(), s.End())
		}
	}
}

func TestDamageIsCountedAsMissed(t *testing.T) {
	s := open(t, t.TempDir())
	fill(t, s, Ordinary, 12)
	path := s.lanes[Ordinary].path(s.lanes[Ordinary].segments[1])
	data, err := os.ReadFile(path)
	must(t, err)
	data[payloadAt+5]++
	must(t, os.WriteFile(path, data, 0o600))

	got, missed := drain(t, s.NewReader(Position{}))
	if got != (Tally{8, 24}) || missed != (Tally{4, 12}) {
		t.Errorf("read %v, missed %v", got, missed)
	}
}

func TestBookmark(t *testing.T) {
	s := open(t, t.TempDir())
	load := func() *Bookmark {
		b, err := s.Bookmark("a")
		must(t, err)
		return b
	}
	fill(t, s, Ordinary, 2)
	confirmed := s.End()
	b := load()
	if b.Sent() != confirmed {
		t.Errorf("a new bookmark starts at %v, not at the end", b.Sent())
	}
	fill(t, s, Flood, 3)
	must(t, b.Hold([]byte("un"), confirmed))
	must(t, b.Hold([]byte("sure"), s.End()))
	if b = load(); b.Sent() != s.End() || !bytes.Equal(b.Held(), []byte("unsure")) {
		t.Errorf("reloaded: sent %v, held %q", b.Sent(), b.Held())
	}

	must(t, os.Truncate(b.path, int64(heldAt+1)))
	if b = load(); b.Sent() != confirmed || len(b.Held()) != 0 {
		t.Errorf("with the held bytes torn: sent %v, held %q", b.Sent(), b.Held())
	}
	unconfirmed, err := s.DropBookmarks([]string{"b"})
	must(t, err)
	if left, _ := filepath.Glob(b.path); unconfirmed != 3 || left != nil {
		t.Errorf("dropping: %d unconfirmed, left %v", unconfirmed, left)
	}

	must(t, os.WriteFile(b.path, []byte("x"), 0o600))
	if b = load(); b.Sent() != (Position{}) {
		t.Errorf("a damaged bookmark resumes at %v, not at the start", b.Sent())
	}
}
