//go:build guest

package guest

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"macagent/internal/pax"
)

// tarOf writes a tar file whose regular members hold their names.
func (h *Host) tarOf(members ...tar.Header) string {
	h.t.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, m := range members {
		if m.Mode = 0o777; m.Typeflag == 0 {
			m.Size = int64(len(m.Name))
		}
		must(h.t, w.WriteHeader(&m))
		_, err := w.Write([]byte(m.Name)[:m.Size])
		must(h.t, err)
	}
	must(h.t, w.Close())
	return h.WriteFile(h.Path("tar"), out.String())
}

// sealedTar writes what `archive create` would on a host with the names, of
// files that have the labels, are called 0, 1 and so on, and hold size bytes.
func sealedTar(t *testing.T, preface string, size int, labels ...string) string {
	var out bytes.Buffer
	w, err := pax.NewWriter(&out, preface)
	must(t, err)
	for i, label := range labels {
		h := pax.Header{Type: pax.File, Name: fmt.Sprint(i), Mode: 0o666, Size: int64(size), Note: label}
		must(t, w.Write(&h, func(data []byte, _ int64) error {
			copy(data, bytes.Repeat([]byte("s"), len(data)))
			return nil
		}))
	}
	must(t, w.Close())
	return out.String()
}

const plainPreface = `{"version":1,"names":{"high":63}}`

func TestHostileArchivesStayInside(t *testing.T) {
	host := enforcingHost(t)
	outside := host.Dir("", "file")
	link := func(kind byte, name, target string) tar.Header {
		return tar.Header{Typeflag: kind, Name: name, Linkname: target}
	}
	good := sealedTar(t, plainPreface, 2000, "2:0:0x0", "2:0:0x0")
	text := func(data string) string { return host.WriteFile(host.Path("tar"), data) }
	for _, c := range []struct{ file, want string }{
		{host.tarOf(tar.Header{Name: outside + "/new"}), "absolute name"},
		{host.tarOf(tar.Header{Name: "a/../../.." + outside + "/new"}), `".."`},
		{host.tarOf(link(tar.TypeSymlink, "a", outside), tar.Header{Name: "a/new"}), "no symbolic link is followed"},
		{host.tarOf(link(tar.TypeSymlink, "a", outside), link(tar.TypeDir, "a/", "")), "no symbolic link is followed"},
		{host.tarOf(link(tar.TypeSymlink, "a", outside), link(tar.TypeLink, "b", "a/file")), "not a directory"},
		{host.tarOf(link(tar.TypeLink, "a", outside+"/file")), "absolute name"},
		{host.tarOf(tar.Header{Name: "\x1b[2J/../x"}), `"\x1b[2J/../x"`},
		{text(good[:len(good)/3]), "cut short"},
		{text(strings.Replace(good, "2:0:0x0", "0:0:0x0", 1)), "checksum"},
		{text(strings.Replace(good, "sss", "sas", 1)), "checksum"},
		{text(sealedTar(t, plainPreface, 1, "")), "label is malformed"},
		{text(sealedTar(t, `{"version":2}`, 1, "0")), "version 2"},
		{text(sealedTar(t, `{"version":1,"names":{"high":255}}`, 1, "0:128")), "integrity 128"},
		{text(contents), "not a tar archive"},
	} {
		to := host.Dir("")
		host.Macagent("archive", "extract", c.file, "--to", to).Exits(1).Says(c.want)
		if entries, err := os.ReadDir(to); err != nil || len(entries) > 0 && entries[0].Name() != "a" {
			t.Errorf("%s: it left %v, %v", c.want, entries, err)
		}
	}

	// A link that is in the way is replaced, not written through.
	to := host.Dir("")
	must(t, os.Link(outside+"/file", to+"/hard"))
	attributes := map[string]string{"SCHILY.xattr.trusted.macagent.label": "0", "SCHILY.xattr.trusted.other": "1"}
	host.quietly("archive", "extract", "--to", to,
		host.tarOf(link(tar.TypeSymlink, "soft", outside+"/file"), tar.Header{Name: "soft"}, tar.Header{Name: "hard", PAXRecords: attributes}))
	host.Shell(`cat "$1/soft" "$1/hard" "$2"/*; cd "$1"; getfattr -m ^trusted hard`, to, outside).Prints("softhard" + contents + "# file: hard\ntrusted.other\n\n")
}

func TestArchiveOfAHostWithOtherNames(t *testing.T) {
	host := enforcingHost(t)
	host.Macagent("apply", host.WriteFile(host.Path("policy"), "categories: {Tanks: 0x1, Aircraft: 0x2}")).Succeeds()
	defer host.Macagent("apply", host.WriteFile(host.Path("policy"), "categories: {}"))
	to := host.Dir("")
	file := host.WriteFile(host.Path("tar"), sealedTar(t, `{"version":1,"names":{"high":255,"categories":{"Tanks":2}}}`, 1, "1:255:0x2"))

	host.Macagent("archive", "extract", file, "--to", to).Exits(1).Says(`category "Tanks" is 0x2 there and 0x1 here`)
	host.Command("ls", "-A", to).Prints("")
	host.quietly("archive", "extract", "--ignore-names", file, "--to", to)
	host.HasLabel("1:63:0x2", to+"/0")
}

// The agent is killed while it waits for the rest of a file.
func TestKilledExtractionLeavesNothingLow(t *testing.T) {
	host := enforcingHost(t)
	data := sealedTar(t, plainPreface, 3000, "2:0:0x1", "2:0:0x1", "2:0:0x1")
	dirs := []string{host.Dir(""), host.Mount("ext4", host.Format("ext4", 0), "")}
	const secrets = `find "$1" -type f -size +0`
	for _, dir := range dirs {
		cmd := host.System().Cmd(agentPath, "archive", "extract", "-", "--to", dir)
		in, err := cmd.StdinPipe()
		must(t, err)
		must(t, cmd.Start())
		defer cmd.Wait() //nolint:errcheck // it fails with the agent
		_, err = in.Write([]byte(data[:len(data)-3000]))
		must(t, err)
		if !waitFor(patience, func() bool { return strings.Count(host.As(topLabel).Shell(secrets, dir).Output, "\n") == 3 }) {
			t.Fatalf("the files did not appear in %s", dir)
		}
	}
	host.KillAgent()
	host.StartAgent()
	for _, dir := range dirs {
		files := strings.Fields(host.As(topLabel).Shell(secrets, dir).Succeeds().Output)
		host.HasLabel("2:0:0x1", files...)
		host.As("2:0:0x2").Read(files[2]).Denied("categories")
		host.As("2:0:0x1").Read(files[2]).Allowed()
	}
}
