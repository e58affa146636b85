package pax

import (
	"archive/tar"
	"bytes"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

type member struct {
	Header
	data string // holes included
}

var examples = []member{
	{Header{Type: Directory, Name: "d/", Mode: 0o2750, User: "alice", Group: strings.Repeat("g", 32), UID: 1 << 31, Note: "2:0:0x1"}, ""},
	{Header{Type: File, Name: "d/\xff\n план", Mode: 0o600, Size: 5, Sec: 1 << 33, Nsec: 10, Records: []Record{{"SCHILY.xattr.user.a", "\x00\n="}}}, "hello"},
	{Header{Type: File, Name: "d/" + strings.Repeat("n", 200), Mode: 0o644, Sec: -2, Nsec: 5}, ""},
	{Header{Type: File, Name: "d/sparse", Mode: 0o644, Size: 2048, Extents: []Extent{{512, 512}}}, string(zeros[:]) + strings.Repeat("x", 512) + string(zeros[:]) + string(zeros[:])},
	{Header{Type: File, Name: "d/hole", Mode: 0o644, Size: 512, Extents: []Extent{}}, string(zeros[:])},
	{Header{Type: Symlink, Name: "d/link", Link: strings.Repeat("t", 101)}, ""},
	{Header{Type: HardLink, Name: "d/again", Link: "d/sparse"}, ""},
	{Header{Type: FIFO, Name: "d/fifo"}, ""},
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, members []member) []byte {
	t.Helper()
	var out bytes.Buffer
	w, err := NewWriter(&out, "about")
	must(t, err)
	for _, m := range members {
		must(t, w.Write(&m.Header, func(data []byte, offset int64) error {
			copy(data, m.data[offset:])
			return nil
		}))
	}
	must(t, w.Close())
	return out.Bytes()
}

// read returns the members that were vouched for, even with an error.
func read(archive []byte) (members []member, _ error) {
	r, err := NewReader(bytes.NewReader(archive))
	for err == nil {
		var h *Header
		if h, err = r.Next(); errors.Is(err, io.EOF) {
			return members, nil
		} else if err != nil {
			break
		}
		m, contents := member{Header: *h}, make([]byte, min(h.Size, 4<<20))
		m.Records = append([]Record(nil), h.Records...)
		err = r.Copy(func(data []byte, offset int64) error {
			copy(contents[min(offset, int64(len(contents))):], data)
			return nil
		})
		if m.data = string(contents); err == nil {
			members = append(members, m)
		}
	}
	return members, err
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	members := append([]member{{Header{Type: File, Name: "big", Size: 3 * bufferSize}, strings.Repeat("abc", bufferSize)}}, examples...)
	for size := 60; size < 1100; size++ { // across the lengths at which a record gains a digit
		members = append(members, member{Header{Type: FIFO, Name: strings.Repeat("n", size)}, ""})
	}
	archive := write(t, members)
	if got, err := read(archive); err != nil || !reflect.DeepEqual(got, members) {
		t.Fatalf("got %d of %d members alike, %v", len(got), len(members), err)
	}
	standard := tar.NewReader(bytes.NewReader(archive))
	_, err := standard.Next() // the global header
	must(t, err)
	for _, m := range members {
		h, err := standard.Next()
		must(t, err)
		data, err := io.ReadAll(standard)
		if err != nil || h.Name != m.Name || h.Linkname != m.Link || string(data) != m.data || h.Uid != int(m.UID) ||
			h.ModTime.Unix() != m.Sec || int64(h.ModTime.Nanosecond()) != m.Nsec {
			t.Fatalf("the standard library read %+v as %+v, %v", m.Header, h, err)
		}
	}
}

func TestGNUTarAndWeReadEachOther(t *testing.T) {
	dir := t.TempDir()
	gnuTar := func(input []byte, args ...string) []byte {
		var complaints bytes.Buffer
		cmd := exec.Command("tar", append([]string{"-C", dir, "--warning=no-timestamp"}, args...)...)
		cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
		out, err := cmd.Output()
		if err != nil || complaints.Len() > 0 {
			t.Fatalf("tar %s: %v\n%s", args, err, &complaints)
		}
		return out
	}
	gnuTar(write(t, examples), "--no-same-owner", "-xf-")
	must(t, os.Truncate(filepath.Join(dir, "d/hole"), 1<<20))
	for _, options := range []string{"--format=gnu", "--format=pax --sparse", "--format=pax --gzip"} {
		got, err := read(gnuTar(nil, append(strings.Fields(options), "--hard-dereference", "-cf-", "d")...))
		if err != nil || len(got) != len(examples) {
			t.Fatalf("%s: %d members, %v", options, len(got), err)
		}
		found := map[string]member{}
		for _, m := range got {
			found[m.Name] = m
		}
		for _, want := range examples[:4] {
			if m := found[want.Name]; m.Type != want.Type || m.Mode&0o700 != want.Mode&0o700 || m.data != want.data {
				t.Errorf("%s: %q came back as %+v", options, want.Name, m.Header)
			}
		}
		if found["d/link"].Link != examples[5].Link || found["d/hole"].Size != 1<<20 {
			t.Errorf("%s: got %+v and %+v", options, found["d/link"], found["d/hole"].Header)
		}
	}
}

// A label is in the note, so a flipped bit must never pass for another one.
func TestNoDamageGoesUnnoticed(t *testing.T) {
	archive := write(t, examples[:4])
	for at := 0; at < len(archive); at += 128 {
		if _, err := read(archive[:at]); err == nil {
			t.Fatalf("an archive cut at %d was read", at)
		}
	}
	for at := range archive {
		if archive[at] == 0 && at%16 != 0 {
			continue
		}
		damaged := bytes.Clone(archive)
		damaged[at] ^= 1 << (at % 8)
		got, err := read(damaged)
		if len(got) > 0 && !reflect.DeepEqual(got, examples[:len(got)]) || err == nil && len(got) != 4 {
			t.Fatalf("damage at %d gave %+v, %v", at, got, err)
		}
	}
}

func TestHostileHeadersAreSurvived(t *testing.T) {
	plain := bytes.ReplaceAll(write(t, examples), []byte(sealMark), []byte("somebody:"))
	if got, err := read(plain); err != nil || len(got) != len(examples) {
		t.Fatalf("without seals: %d members, %v", len(got), err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	const alphabet = "0179 \n=-\x00\x80\xffxgLS"
	for range 1000 {
		archive := bytes.Clone(plain)
		for range 8 {
			b := (*block)(archive[random.IntN(len(archive)/blockSize)*blockSize:])
			header := b.isHeader()
			if b[random.IntN(160)] = alphabet[random.IntN(len(alphabet))]; header {
				b.finish(cmp.Or(b[typeOffset], File))
			}
		}
		got, _ := read(archive)
		for _, m := range got {
			for _, extent := range m.Extents {
				if extent.Offset < 0 || extent.Offset+extent.Length > m.Size {
					t.Fatalf("got %+v", m.Header)
				}
			}
		}
	}
}
