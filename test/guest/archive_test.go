//go:build guest

package guest

import (
	"slices"
	"strings"
	"testing"
)

const topLabel = "3:63:-1"

// mixedTree makes $1/tree, with every kind of member and of label.
const mixedTree = `
	cd "$1"; mkdir -p tree/tanks/deep tree/shared tree/etc; cd tree
	for f in plain secret tanks/plan tanks/deep/more shared/one shared/two etc/conf etc/low key "$(printf 'odd\n\377')"; do echo "data of $f" >"$f"; done
	echo long >tanks/$(printf %0200d 0)
	truncate -s 1G tanks/sparse; echo middle | dd of=tanks/sparse bs=4096 seek=1000 conv=notrunc status=none
	ln secret tanks/secret-too; ln plain plain-too; ln -s tanks/plan link; mkfifo tanks/fifo; mknod null c 1 3
	chown -h alice:bob tanks/plan link; chmod 4751 tanks/plan; chmod 555 tanks/deep
	setfacl -m u:bob:r,g:4242:rw secret; setfacl -dm u:alice:rx tanks; setfattr -n user.a=b -v 0x00ff0a plain
	touch -hd '2001-02-03 04:05:06.789' link tanks/plan tanks .
	macagent label set -R 2:0:0x1 tanks
	macagent label set 2:0:0x1 secret; macagent label set -P 1 link
	macagent label set 3:0:0x3:ccnr shared; macagent label set 1 shared/one; macagent label set 3:0:0x3 shared/two
	macagent label set -R 0:High:0:iinh etc; macagent label set 1 etc/low`

// picture is all that a restored tree must have in common with its original.
// That leaves out a directory's link count, which is always 1 on btrfs.
func (h *Host) picture(dir string) string {
	h.t.Helper()
	return h.As(topLabel).Priv("chmac").Shell(`cd "$1"
		macagent label get -Rn .
		find . -printf '%p %y %m %U:%G %T@ %l\n' ! -type d -printf '%p links %n\n' -type f -printf '%p %s\n' | sort
		find . -type f -size -1000 -exec cksum {} + | sort
		find . -name sparse -size +1000 -exec sh -c 'echo holes: $(($(stat -c %b "$0") < 64))' {} \; -exec dd if={} bs=4096 skip=1000 count=1 status=none \; | tr -d '\0'
		find . ! -type l -print0 | sort -z | xargs -0 getfattr -dm '^(user|system)\.' -e hex`, dir).Succeeds().Output
}

func (h *Host) looksLike(dir, want string) {
	h.t.Helper()
	if got := h.picture(dir); got != want {
		h.t.Fatalf("%s is:\n%s\nwant:\n%s", dir, got, want)
	}
}

func (h *Host) quietly(args ...string) {
	h.t.Helper()
	if o := h.Macagent(args...).Prints(""); o.Stderr != "" {
		o.fail("want silence")
	}
}

func TestArchiveCarriesATree(t *testing.T) {
	host := enforcingHost(t)
	disk := host.Mount("ext4", host.Format("ext4", 0), "")
	host.Shell(mixedTree, disk).Succeeds()
	want, file := host.picture(disk+"/tree"), disk+"/tree.tar"
	events := host.Events()

	host.quietly("archive", "create", file, "-C", disk, "tree")
	host.HasLabel("3:63:0x3", file)
	host.As("2:0:0x3").Read(file).Denied("level")
	host.As("3:0:0x3").Write(file).Denied("integrity")
	events.Wait("the archive", func(e Event) bool {
		return e.Event.Action == "archive-created" && e.File.Path == file && e.Macagent.Object == "3:63:0x3"
	})

	host.Run("GNU tar", func(t *testing.T, host *Host) {
		copy := host.In(disk).Dir("3:0:0x3")
		o := host.As("3:0:0x3").Shell(`tar -tvf "$1"; tar -C "$2" --acls --xattrs --exclude null -xf "$1"; cd "$2/tree"
			getfacl secret tanks; getfattr -d plain; du -k tanks/sparse`, file, copy).Succeeds()
		if o.Says("alice/bob", "1073741824", "link to tree/", "user:bob:r--", "default:user:alice:r-x", "AP8K", "\n4\ttanks/sparse").Stderr != "" {
			o.fail("want no complaint")
		}
	})
	filesystems := []string{"ext4", "xfs", "btrfs"}[:sized(1, 3)]
	for i, name := range filesystems {
		host.Run(name, func(t *testing.T, host *Host) {
			to := host.Mount(name, host.Format(name, i+1), "")
			host.Command("setfacl", "-dm", "u:bob:rwx", to).Succeeds()
			events := host.Events()
			host.quietly("archive", "extract", file, "--to", to)
			events.Wait("the extraction", func(e Event) bool {
				return e.Event.Action == "archive-extracted" && e.Event.Outcome == "success" && strings.Contains(e.Line, to)
			})
			if slices.ContainsFunc(events.All(), func(e Event) bool { return e.IsDenial() && e.Process.Name == "macagent" }) {
				t.Errorf("the command was denied something:\n%s", events)
			}
			host.looksLike(to+"/tree", want)
			host.Command("ls", "-A", "-I", "lost+found", to).Prints("tree\n")
			host.As("2:0:0x2").Read(to + "/tree/secret").Denied("categories")
			host.As("2:0:0x1").Read(to + "/tree/secret").Prints("data of secret\n")
		})
	}
	host.Run("over what is there", func(t *testing.T, host *Host) {
		host.SetLabel("1:0:0x4", disk+"/tree/key")
		host.SetLabel("0", disk+"/tree/tanks", disk+"/tree/shared/two")
		host.Macagent("archive", "extract", file, "--to", disk).Succeeds().Says("tree/tanks: this directory was", "kept the higher label")
		host.HasLabel("1:0:0x4", disk+"/tree/key")
		host.HasLabel("2:0:0x1", disk+"/tree/tanks", disk+"/tree/tanks/plan")
		host.HasLabel("3:0:0x3", disk+"/tree/shared/two")
	})
	host.Run("some members", func(t *testing.T, host *Host) {
		to := host.Dir("")
		host.Macagent("archive", "extract", file, "--to", to, "tree/gone", "./tree/tanks/deep/", "tree/shared/one").
			Exits(1).Says("tree/gone: it is not in the archive")
		host.Shell(`cd "$1"; macagent label get -Rn tree`, to).Prints("0:0:0x0\ttree\n3:0:0x3:ccnr\ttree/shared\n1:0:0x0\ttree/shared/one\n" +
			"2:0:0x1\ttree/tanks\n2:0:0x1\ttree/tanks/deep\n2:0:0x1\ttree/tanks/deep/more\n")
		host.Macagent("archive", "extract", "--check", "-n", file, "tree/secret").Prints("0:0:0x0\ttree\n2:0:0x1\ttree/secret\n")
	})
}

func TestArchiveIsNoWayDown(t *testing.T) {
	host := enforcingHost(t)
	tree := host.Dir("", "plain", "secret")
	host.SetLabel("2", tree+"/secret")

	host.Run("privilege", func(t *testing.T, host *Host) {
		file := host.Path("tar")
		host.As("2:63").Macagent("archive", "create", file, tree).Denied("privilege")
		host.As("0").Priv("chmac").Macagent("archive", "create", file, tree).Succeeds()
		host.HasLabel("2:0:0x0", file)
		host.As("2:63").Macagent("archive", "extract", file, "--to", host.Dir("")).Denied("privilege")
		// Any process at level 2 could have written this one.
		host.Macagent("archive", "extract", file, "--to", host.Dir("")).Denied("level")
		host.Macagent("archive", "extract", "--trust", file, "--to", host.Dir("")).Succeeds()
	})
	host.Run("integrity", func(t *testing.T, host *Host) {
		low, key, file := host.As("0").Priv("chmac"), host.File("0:63:0:ssi"), host.Path("tar")
		low.Macagent("archive", "create", file, key).Denied("integrity")
		host.quietly("archive", "create", file, key)
		host.HasLabel("0:63:0x0:ssi", file)
		low.Macagent("archive", "extract", file, "--to", host.Dir("")).Denied("integrity")
		low.Macagent("archive", "create", file, tree+"/plain").Denied("integrity")

		file = host.Path("tar")
		host.quietly("archive", "create", file, host.File("0:63"))
		low.Macagent("archive", "extract", file, "--to", host.Dir("")).Denied("integrity")
		file = host.Path("tar")
		low.Macagent("archive", "create", file, "-C", tree, "plain").Succeeds()
		low.Macagent("archive", "extract", file, "--to", host.Dir("0:63")).Denied("integrity")
		low.Macagent("archive", "extract", file, "--to", host.Dir("")).Succeeds()
	})
	host.Run("ordinary permissions", func(t *testing.T, host *Host) {
		alice, dir, file, to := host.As("0").Priv("chmac").User("alice"), host.Dir("", "open", "closed"), host.Path("tar"), host.Dir("")
		host.Shell(`chmod 600 "$1/closed"; chmod 4755 "$1/open"`, dir).Succeeds()
		alice.Macagent("archive", "create", file, "-C", dir, "open", "closed").Exits(1).Says("closed: left out: permission denied")
		alice.Macagent("archive", "extract", file, "--to", "/root").Exits(1).Says("permission denied")
		alice.Macagent("archive", "extract", file, "--to", to).Succeeds()
		host.Shell(`stat -c '%U %a' "$1"/*`, to).Prints("alice 755\n")
	})
	host.Run("the agent's files", func(t *testing.T, host *Host) {
		file := host.Path("tar")
		host.Macagent("archive", "create", file, "/var/lib/macagent/labels.db").Succeeds().Says("the agent's own")
		host.Command("tar", "-tf", file).Prints("")
		host.Macagent("archive", "create", file, "/proc/self/environ").Exits(1).Says("the kernel makes up")
		host.Macagent("archive", "extract", file, "--to", "/var/lib/macagent").Denied("integrity")
	})
	host.Run("streams", func(t *testing.T, host *Host) {
		dir, to := host.Dir("2"), host.Dir("")
		if o := host.Macagent("archive", "create", "-", tree); strings.Contains(o.Output, "secret") {
			o.fail("want nothing of the secret")
		} else {
			o.Denied("level")
		}
		host.As("2").Priv("chmac").Macagent("archive", "create", "-", tree).Denied("level") // the test's pipe is unclassified
		host.Shell(`macagent archive create - "$1/plain" | tar -xO`, tree).Prints(contents)
		host.Command("bash", "-c", `macagent archive extract --check -n <(macagent archive create /dev/stdout -C "$0" plain)`, tree).Prints("0:0:0x0\tplain\n")
		host.As("2").Priv("chmac").Shell(`macagent archive create - -C "$1" . | gzip >"$2/a.tgz"
			cat "$2/a.tgz" | macagent archive extract --trust - --to "$3"`, tree, dir, to).Succeeds()
		host.HasLabel("2:0:0x0", to+"/secret")
		host.HasLabel("0:0:0x0", to+"/plain")
	})
	host.Run("a disk with one label", func(t *testing.T, host *Host) {
		disk, file := host.Mount("vfat", host.Format("vfat", 0), ""), host.Path("tar")
		host.Macagent("archive", "create", disk+"/a.tar", tree).Denied("level")
		host.Command("ls", "-A", disk).Prints("")
		host.quietly("archive", "create", file, "-C", tree, "secret")
		host.Macagent("archive", "extract", file, "--to", disk).Denied("level")
		host.Macagent("label", "set", "-R", "2", disk).Succeeds()
		host.quietly("archive", "create", disk+"/a.tar", tree)
		host.As("2").Command("tar", "-tf", disk+"/a.tar").Succeeds().Says("secret")
	})
}
