//go:build guest

package guest

import (
	"path/filepath"
	"testing"
)

// Each script prints what it did, and is given an empty directory.
var ordinaryWork = []struct{ name, script, want string }{
	{"pipeline", `seq 1000 | grep 7 | sort -rn | gzip | gunzip | head -n 2 | tee out; wc -l <out
		sleep 999 & kill $!; wait $! || echo killed
		flock lock echo locked; nice -n 1 taskset 1 prlimit --pid $$ --core=0:0`,
		"997\n987\n2\nkilled\nlocked\n"},
	{"tar", `mkdir -p from/sub to; echo a >from/sub/file; ln from/sub/file from/hard; ln -s sub/file from/soft
		mkfifo from/fifo; chmod 640 from/hard; tar --xattrs --acls -czf t.tgz -C from .; tar --xattrs --acls -xpf t.tgz -C to
		cp -a to copy; ls -l copy >/dev/null; stat -c '%a %h' copy/hard; cat copy/soft`,
		"640 2\na\n"},
	{"git", `git init -q repo; cd repo; git config user.name t; git config user.email t@localhost
		echo a >file; git add .; git commit -qm one; git gc -q; git clone -q . ../clone
		cd ../clone; git fsck; git log --format=%s; cat file`,
		"one\na\n"},
	{"C build", `echo 'int puts(const char *); int main(void) { return puts("built") < 0; }' >main.c
		printf 'main: main.o\n' >Makefile; make -s -j2; ./main`,
		"built\n"},
	{"own namespaces", `mkdir private; unshare -Urmpfun --mount-proc sh -ec '
		mount -n -t tmpfs own private; echo kept >private/file; cat private/file; hostname own; hostname
		sleep 999 & prlimit --pid $! --core=0:0; kill $!'; ls private`,
		"kept\nown\n"},
}

func TestOrdinarySoftwareIsUnharmed(t *testing.T) {
	host := enforcingHost(t)
	disk := host.In(host.Mount("ext4", host.Format("ext4", 0), ""))
	// Something is classified from here on, so that every hook does its work.
	host.File("1")
	for _, label := range []string{"", "0:1", "2:0:0x1"} {
		for _, work := range ordinaryWork {
			host.Run(work.name+" as "+host.As(label).String(), func(_ *testing.T, host *Host) {
				dir := host.In(disk.Root).Dir(label)
				withoutDenials(host, func() {
					host.As(label).Shell(`cd "$1"; export HOME="$1" TMPDIR="$1"; `+work.script, dir).Prints(work.want)
				})
			})
		}
	}
	host.Run("loop mount", func(_ *testing.T, host *Host) {
		withoutDenials(host, func() {
			host.Shell(`modprobe loop; truncate -s 8M "$1"; mkfs.ext4 -q "$1"; mount -o loop "$1" "$2"
				echo kept >"$2/file"; umount "$2"; mount -o loop,ro "$1" "$2"; cat "$2/file"; umount "$2"`,
				filepath.Join(disk.Root, "image"), host.Dir("")).Prints("kept\n")
		})
	})
}

// withoutDenials ends the work with a denial of its own, so that it knows when it has seen all events.
func withoutDenials(host *Host, work func()) {
	host.t.Helper()
	marker := host.File("1")
	events := host.Events()
	before := host.Command("true").PID
	work()
	host.System().Read(marker).Refused()
	events.Wait("the marker", func(e Event) bool { return e.IsDenial() && e.File.Path == marker })
	for _, event := range events.All() {
		if event.IsDenial() && event.File.Path != marker && event.Process.PID > before {
			host.t.Errorf("needless denial: %s", event.Line)
		}
	}
}
