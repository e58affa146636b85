//go:build guest

package guest

import (
	"encoding/binary"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/astra"
)

func pdpl(version, flags uint16, level, integrity byte, categories uint64) []byte {
	le := binary.LittleEndian
	value := append(le.AppendUint16(le.AppendUint16(nil, version), flags), level, integrity)
	return append(le.AppendUint64(value, categories), make([]byte, 12)...)
}

const astraLabels = "3:63:0xffffffffffffffff:ccnr\t.\n0:0:0x0\t./bare\n0:63:0x0:ssi\t./key\n" +
	"2:0:0x1\t./tanks\n2:0:0x1\t./tanks/bare\n2:0:0x1\t./tanks/plan\n1:0:0x0\t./up\n"

func (h *Host) astraTree() string {
	dir := h.Dir("", "bare", "key", "up", "tanks/plan", "tanks/bare")
	for name, value := range map[string][]byte{
		"": pdpl(1, 0x3, 3, 63, 1<<64-1), "key": pdpl(1, 0x40, 0, 63, 0), "up": pdpl(1, 0x8, 1, 0, 0),
		"tanks": pdpl(1, 0, 2, 0, 1), "tanks/plan": pdpl(1, 0, 2, 0, 1),
	} {
		must(h.t, unix.Setxattr(dir+"/"+name, astra.Attribute, value, 0))
	}
	return dir
}

func TestImportFromAstra(t *testing.T) {
	host := enforcingHost(t)
	const list = `cd "$1"; macagent label get -Rn .`

	host.Run("a tree", func(t *testing.T, host *Host) {
		dir := host.astraTree()
		host.As("0:63").Macagent("import", "astra", dir).Denied("privilege")
		host.As("0").Priv("chmac").Macagent("import", "astra", dir).Denied("integrity")
		host.Macagent("import", "astra", "--check", dir).Succeeds().Says("tanks: 0:Low:0x0 -> 2:Low:0x1 (3 objects)", "flag whole", "Astra hides")
		must(t, unix.Setxattr(dir+"/bare", astra.Attribute, pdpl(2, 0, 1, 0, 0), 0))
		host.Macagent("import", "astra", dir).Exits(1).Says("bare: security.PDPL has version 2", "nothing was labelled")
		host.HasLabel("0:0:0x0", dir, dir+"/tanks")
		must(t, unix.Removexattr(dir+"/bare", astra.Attribute))

		host.Macagent("import", "astra", dir).Succeeds()
		host.Shell(list, dir).Prints(astraLabels)
		host.As("2:0:0x2").Read(dir + "/tanks/plan").Denied("categories")
		host.As("2:0:0x1").Read(dir + "/tanks/plan").Prints(contents)
		host.Macagent("import", "astra", dir).Prints("")
		host.Macagent("import", "astra", host.Dir("", "file")).Exits(1).Says("nothing there has")
	})
	host.Run("a forged attribute", func(t *testing.T, host *Host) {
		dir := host.Dir("", "hole", "secret")
		host.System().Do(setAttribute, dir+"/hole", astra.Attribute).Allowed()
		for _, subject := range []Subject{host.As("0"), host.As("0:63").User("alice")} {
			subject.Do(setAttribute, dir+"/hole", astra.Attribute).Fails(unix.EPERM)
			subject.Do(removeAttribute, dir+"/hole", astra.Attribute).Fails(unix.EPERM)
		}
		host.System().Do(removeAttribute, dir+"/hole", astra.Attribute).Allowed()
		// This is what the kernel would let a user do to Astra's without the programs.
		forged := host.As("0").User("alice").Command("setfattr", "-n", "security.other", "-v", "x", dir+"/hole").Err == nil
		must(t, unix.Setxattr(dir+"/hole", astra.Attribute, pdpl(1, 0x4, 0, 0, 0), 0))
		must(t, unix.Setxattr(dir+"/secret", astra.Attribute, pdpl(1, 0x4, 0, 0, 0), 0))
		host.SetLabel("2", dir+"/secret")
		o := host.Macagent("import", "astra", dir).Succeeds().Says("keep a label above their attribute: 1")
		host.HasLabel("2:0:0x0", dir+"/secret")
		t.Log("an ordinary user can set other security attributes:", forged)
		if opened := host.Label(dir+"/hole") == "0:0:0x0:ehole"; opened == strings.Contains(o.Stderr, "any user can set") || forged && opened {
			o.fail("want ehole only where the attribute cannot be forged")
		}
		host.Macagent("import", "astra", "--trust", dir).Succeeds()
		host.HasLabel("0:0:0x0:ehole", dir+"/hole", dir+"/secret")
	})
	host.Run("a tar file", func(t *testing.T, host *Host) {
		dir, file, to := host.astraTree(), host.Path("tar"), host.Mount("ext4", host.Format("ext4", 0), "")+"/tree"
		host.Shell(`tar -C "$1" --xattrs --acls -czf "$2" .; mkdir "$3"`, dir, file, to).Succeeds()
		host.Macagent("archive", "extract", "--check", "-n", file).Succeeds().Says("2:0:0x1\ttanks/plan\n")
		host.Macagent("archive", "extract", file, "--to", to).Succeeds().Says("flag whole")
		host.Shell(list, to).Prints(astraLabels)

		must(t, unix.Setxattr(dir+"/up", astra.Attribute, pdpl(2, 0, 1, 0, 0), 0))
		host.Command("tar", "-C", dir, "--xattrs", "-cf", file, "up").Succeeds()
		host.Macagent("archive", "extract", file, "--to", host.Dir("")).Exits(1).Says("up: security.PDPL has version 2")
	})
	host.Run("parsec", func(t *testing.T, host *Host) {
		dir := host.Dir("")
		host.WriteFile(dir+"/mac_levels", "Уровень_0:0\nУровень_2:2\n")
		host.WriteFile(dir+"/macdb/1000", "alice:0:0:2:3\n")
		host.Macagent("import", "astra", "--check", "--parsec", dir).Prints("2 levels, 0 categories, 1 user\n")
		host.WriteFile(dir+"/capdb/1000", "alice:0:10\n")
		host.Macagent("import", "astra", "--check", "--parsec", dir).Exits(1).Says("ignmaclvl")
		host.Shell(`macagent import astra --parsec "$1" >"$2"; macagent apply --check "$2"`, dir, host.Path("policy")).
			Succeeds().Says("alice: levels Уровень_0..Уровень_2; categories 0x3")
	})
}
