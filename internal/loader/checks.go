package loader

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// Check is one thing that enforcement needs of the host.
type Check struct {
	Name string
	// Err is nil if the host has it.
	Err error
	// Fix says what to do about Err.
	Fix string
}

const newerKernel = "boot a current distribution kernel: 6.1 or later on x86_64, 6.4 or later on arm64"

// Checks reports whether this host can enforce. It loads and changes nothing.
func Checks() []Check {
	return (&Loader{types: btf.NewCache()}).checks()
}

// checks also leaves in l.spec the programs that fit this kernel.
func (l *Loader) checks() []Check {
	kernel, err := l.types.Kernel()
	if err != nil {
		err = fmt.Errorf("the kernel's type information (BTF) cannot be read from /sys/kernel/btf/vmlinux: %w", err)
	}
	all := []Check{
		{"root", checkRoot(), "run it as root, with all capabilities"},
		{"BTF", err, "mount /sys, or boot a kernel built with CONFIG_DEBUG_INFO_BTF=y"},
		checkLSM(),
		{"bpffs", checkBPFFS(), "boot a kernel built with CONFIG_BPF_SYSCALL=y"},
	}
	if kernel == nil {
		return all
	}
	return append(all,
		Check{"trampolines", checkTrampolines(kernel), newerKernel},
		Check{"hooks", l.checkHooks(kernel), newerKernel + "; if this is one, upgrade macagent"},
	)
}

// failed joins the failed checks, each with its fix.
func failed(checks []Check) error {
	var errs []error
	for _, check := range checks {
		if check.Err != nil {
			errs = append(errs, fmt.Errorf("%w; to fix it, %s", check.Err, check.Fix))
		}
	}
	return errors.Join(errs...)
}

func checkRoot() error {
	if uid := os.Geteuid(); uid != 0 {
		return fmt.Errorf("loading the hooks needs root, and this process has uid %d", uid)
	}
	var capabilities [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0]); err != nil {
		return err
	}
	if capabilities[0].Effective&(1<<unix.CAP_SYS_ADMIN) == 0 {
		return errors.New("loading the hooks needs CAP_SYS_ADMIN, which this root process lacks")
	}
	return nil
}

func checkLSM() Check {
	text, err := readSecurityFS("lsm")
	if err != nil {
		return Check{"BPF LSM", fmt.Errorf("the list of security modules cannot be read: %w", err),
			"run it as root, or mount securityfs on /sys/kernel/security"}
	}
	if !slices.Contains(strings.Split(text, ","), "bpf") {
		return Check{"BPF LSM", fmt.Errorf("bpf is missing from the kernel's lsm= list (%s), so no hook would run", text),
			fmt.Sprintf("add lsm=%s,bpf to the kernel command line and reboot (the kernel needs CONFIG_BPF_LSM=y)", text)}
	}
	if text, _ := readSecurityFS("lockdown"); strings.Contains(text, "[confidentiality]") {
		return Check{"BPF LSM", errors.New("the kernel is locked down for confidentiality, which forbids BPF to read it"),
			"boot with lockdown=integrity"}
	}
	return Check{Name: "BPF LSM"}
}

// readSecurityFS falls back on a mount that is attached nowhere.
func readSecurityFS(name string) (string, error) {
	text, err := os.ReadFile("/sys/kernel/security/" + name)
	if errors.Is(err, os.ErrNotExist) {
		var root int
		if root, err = detachedMount("securityfs"); err == nil {
			defer unix.Close(root)
			text, err = os.ReadFile(fmt.Sprintf("/proc/self/fd/%d/%s", root, name))
		}
	}
	return strings.TrimSpace(string(text)), err
}

// detachedMount mounts a kernel filesystem at no path and returns its root.
func detachedMount(filesystem string) (int, error) {
	context, err := unix.Fsopen(filesystem, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return -1, fmt.Errorf("mount %s: %w", filesystem, err)
	}
	defer unix.Close(context)
	if err := unix.FsconfigCreate(context); err != nil {
		return -1, fmt.Errorf("mount %s: %w", filesystem, err)
	}
	return unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, 0)
}

func checkBPFFS() error {
	known, err := os.ReadFile("/proc/filesystems")
	if err == nil && !strings.Contains(string(known), "\tbpf\n") {
		return errors.New("the kernel has no bpf filesystem to pin the hooks in")
	}
	return err
}

func hasFunc(kernel *btf.Spec, name string) bool {
	var function *btf.Func
	return !errors.Is(kernel.TypeByName(name, &function), btf.ErrNotFound)
}

func checkTrampolines(kernel *btf.Spec) error {
	if !hasFunc(kernel, "register_ftrace_direct") {
		return errors.New("the kernel cannot attach BPF programs to its security hooks: " +
			"it lacks CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS, as arm64 does before 6.4")
	}
	// Before this function came, a program that was preempted was skipped for
	// every other task on its CPU, which allowed whatever they did.
	if !hasFunc(kernel, "bpf_trampoline_enter") {
		return errors.New("the kernel skips a BPF LSM program while another task is inside it")
	}
	return nil
}

func (l *Loader) checkHooks(kernel *btf.Spec) (err error) {
	for _, name := range []string{"inode", "task_struct"} {
		var object *btf.Struct
		if err := kernel.TypeByName(name, &object); err != nil {
			return fmt.Errorf("struct %s: %w", name, err)
		}
		if object.Size < maps.SmallestCached {
			return fmt.Errorf("struct %s is too small for the label cache to tell two apart", name)
		}
	}
	if l.spec, err = maps.Spec(); err != nil {
		return err
	}
	if err := selectPrograms(l.spec, kernel); err != nil {
		return err
	}
	return useDirectLoads(l.spec, kernel)
}
