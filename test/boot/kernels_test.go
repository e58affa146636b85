//go:build boot

package boot

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf/btf"

	"macagent/internal/installed"
	"macagent/internal/maps"
	"macagent/test/vm"
)

// These tests read kernels' files and boot nothing. `doctor --kernel` loads nothing either.

func stopOn(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// install lays a kernel out under a new root as its packages would, and returns the image.
func install(t *testing.T, kernel vm.Kernel) string {
	t.Helper()
	files, err := kernel.Files()
	stopOn(t, err)
	root := t.TempDir()
	const script = `mkdir boot lib; cp "$1/vmlinuz" boot/
		[ ! -e "$1/modules.cpio" ] || {
			(cd lib; cpio -id --quiet <"$1/modules.cpio")
			cp "$1/config" "boot/config-$(ls lib/modules)"
			find lib -name fat.ko -exec xz -0 {} +
			find lib -name overlay.ko -exec zstd -q --rm {} +
		}`
	cmd := exec.Command("sh", "-ec", script, "sh", files)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return root + "/boot/vmlinuz"
}

// doctor checks the exit status and that each text is said, and returns all that was.
func doctor(t *testing.T, image, cmdline string, status int, texts ...string) string {
	t.Helper()
	agent, err := vm.BuildAgent(runtime.GOARCH)
	stopOn(t, err)
	cmd := exec.Command(agent, "doctor", "--kernel", image, "--cmdline", cmdline)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		t.Errorf("%v, want exit status %d:\n%s", err, status, out)
	}
	for _, text := range texts {
		if !strings.Contains(string(out), text) {
			t.Errorf("%q is missing from:\n%s", text, out)
		}
	}
	return string(out)
}

func TestEveryKernelFitsAndHasNoUnreviewedHookOnce(t *testing.T) {
	for _, kernel := range vm.Judged() {
		t.Run(string(kernel), func(t *testing.T) {
			image := install(t, kernel)
			said := doctor(t, image, "", 0, "ok      hooks", "ok      fields", "ok      review")
			if modules, _ := filepath.Glob(filepath.Dir(image) + "/../lib/*"); len(modules) > 0 && strings.Contains(said, "warning") {
				t.Errorf("something was not judged:\n%s", said)
			}
		})
	}
}

func TestDoctorNamesWhatAnInstalledKernelLacksOnce(t *testing.T) {
	doctor(t, install(t, vm.Linux61ARM64), "", 1, "FAILED  trampolines", "CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS", "would not enforce")

	image := install(t, vm.Newest)
	alter := func(pattern, old, replacement string) {
		paths, err := filepath.Glob(filepath.Join(filepath.Dir(image), pattern))
		stopOn(t, err)
		text, err := os.ReadFile(paths[0])
		stopOn(t, errors.Join(err, os.WriteFile(paths[0], []byte(strings.ReplaceAll(string(text), old, replacement)), 0o644)))
	}
	doctor(t, image, "lsm=landlock,yama", 1, "FAILED  next boot", "replace lsm=landlock,yama with lsm=landlock,yama,bpf")

	alter("config-*", ",bpf", "") // as on Ubuntu
	doctor(t, image, "quiet", 1, "FAILED  next boot", "add lsm=landlock,", ",bpf to the kernel command line")
	doctor(t, image, "lsm=yama,bpf", 0)

	// A later kernel, with other names for a field, a function, a hook and a module's field.
	files, err := vm.Newest.Files()
	stopOn(t, err)
	stopOn(t, exec.Command("cp", files+"/image", image).Run())
	for _, name := range []string{"mnt_next_for_sb", "create_user_ns", "bpf_lsm_inode_file_setattr", "uring_allowed"} {
		alter("vmlinuz", "\x00"+name+"\x00", "\x00"+name[:len(name)-1]+"X\x00")
	}
	alter("../lib/modules/*/btrfs.ko", "\x00last_trans_committed\x00", "\x00last_trans_committeX\x00")
	doctor(t, image, "lsm=bpf lockdown=confidentiality", 1, "lacks mount.mnt_next_for_sb", "no function create_user_ns",
		"no BPF LSM hook inode_file_setattr", "unchecked: uring_alloweX", "btrfs_fs_info.last_trans_committed", "lockdown=integrity")
}

// Where the programs ask whether the kernel has a field, some kernel that is booted must give each
// answer. Otherwise one of the two ways has never run.
func TestBothWaysOfEveryAlternativeAreBootedOnce(t *testing.T) {
	spec, err := maps.Spec()
	stopOn(t, err)
	var questions []*btf.CORERelocation
	answers := map[string]map[bool]bool{}
	for _, program := range spec.Programs {
		for i := range program.Instructions {
			question := btf.CORERelocationMetadata(&program.Instructions[i])
			if question != nil && strings.Contains(question.String(), "_exists,") && answers[question.String()] == nil {
				questions, answers[question.String()] = append(questions, question), map[bool]bool{}
			}
		}
	}
	for _, trial := range vm.Matrix() {
		files, err := trial.Kernel.Files()
		stopOn(t, err)
		kernel, err := installed.Open(files + "/image")
		stopOn(t, err)
		fixups, err := btf.CORERelocate(questions, []*btf.Spec{kernel.Types}, spec.ByteOrder, spec.Types.TypeID)
		stopOn(t, err)
		for i, fixup := range fixups {
			answers[questions[i].String()][strings.HasSuffix(fixup.String(), "->1")] = true
		}
	}
	if len(questions) == 0 {
		t.Fatal("the programs ask nothing")
	}
	// These are missing only without CONFIG_AUDIT and CONFIG_NETFILTER_EGRESS, and no such kernel is Debian's.
	var optional []string
	for name, field := range map[string]string{"task_struct": "loginuid", "net_device": "nf_hooks_egress"} {
		var outer *btf.Struct
		stopOn(t, spec.Types.TypeByName(name, &outer))
		optional = append(optional, fmt.Sprintf("%q[0:%d]", name, slices.IndexFunc(outer.Members, func(m btf.Member) bool { return m.Name == field })))
	}
	for question, seen := range answers {
		if len(seen) != 2 && !slices.ContainsFunc(optional, func(field string) bool { return strings.Contains(question, field) }) {
			t.Errorf("every kernel answers %s alike: %v", question, seen)
		}
	}
}
