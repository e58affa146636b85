package loader

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// Check is one thing that enforcement needs of the host.
type Check struct {
	Name string
	// Err is nil if the host has it.
	Err error
	// Fix says what to do about Err or Warning.
	Fix string
	// Warning is what the administrator should know though enforcement can start.
	Warning string
}

const newerKernel = "boot a current distribution kernel: 6.1 or later on x86_64, 6.4 or later on arm64"

// Checks reports whether this host can enforce. It loads and changes nothing.
func Checks() []Check {
	return (&Loader{types: btf.NewCache()}).checks(true)
}

// checks also fills l.spec: if toLoad, with only the programs that fit this kernel.
func (l *Loader) checks(toLoad bool) []Check {
	kernel, err := l.types.Kernel()
	if err != nil {
		err = fmt.Errorf("the kernel's type information (BTF) cannot be read from /sys/kernel/btf/vmlinux: %w", err)
	}
	all := []Check{
		{Name: "root", Err: checkRoot(), Fix: "run it as root, with all capabilities"},
		{Name: "BTF", Err: err, Fix: "mount /sys, or boot a kernel built with CONFIG_DEBUG_INFO_BTF=y"},
		checkLSM(),
		{Name: "bpffs", Err: checkBPFFS(), Fix: "boot a kernel built with CONFIG_BPF_SYSCALL=y"},
	}
	if kernel == nil {
		return all
	}
	if l.spec, err = maps.Spec(); err != nil {
		return append(all, Check{Name: "hooks", Err: err, Fix: "reinstall macagent"})
	}
	if l.fitted = toLoad; !toLoad {
		return append(all, checkReviewed(kernel))
	}
	return append(all, fit(l.spec, kernel)...)
}

// fit leaves in spec the programs for the kernel, and checks all that its types can tell.
func fit(spec *ebpf.CollectionSpec, kernel *btf.Spec) []Check {
	const upgrade = newerKernel + "; if this is one, upgrade macagent"
	return []Check{
		{Name: "trampolines", Err: checkTrampolines(kernel), Fix: newerKernel},
		{Name: "hooks", Err: selectPrograms(spec, kernel), Fix: upgrade},
		{Name: "helpers", Err: checkHelpers(spec, kernel), Fix: newerKernel},
		{Name: "fields", Err: errors.Join(checkFields(spec, kernel), checkCached(kernel)), Fix: upgrade},
		checkReviewed(kernel),
	}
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

func warnings(checks []Check) (texts []string) {
	for _, check := range checks {
		if check.Warning != "" {
			texts = append(texts, check.Warning+"; "+check.Fix)
		}
	}
	return texts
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
		return Check{Name: "BPF LSM", Err: fmt.Errorf("the list of security modules cannot be read: %w", err),
			Fix: "run it as root, or mount securityfs on /sys/kernel/security"}
	}
	if !slices.Contains(strings.Split(text, ","), "bpf") {
		return Check{Name: "BPF LSM", Err: fmt.Errorf("bpf is missing from the kernel's lsm= list (%s), so no hook would run", text),
			Fix: fmt.Sprintf("add lsm=%s,bpf to the kernel command line and reboot (the kernel needs CONFIG_BPF_LSM=y)", text)}
	}
	if text, _ := readSecurityFS("lockdown"); strings.Contains(text, "[confidentiality]") {
		return Check{Name: "BPF LSM", Err: errors.New("the kernel is locked down for confidentiality, which forbids BPF to read it"),
			Fix: "boot with lockdown=integrity"}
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

func checkHelpers(spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	var offered *btf.Enum
	if err := kernel.TypeByName("bpf_func_id", &offered); err != nil {
		return fmt.Errorf("the kernel has no list of BPF helpers: %w", err)
	}
	// The helpers are numbered in order, and the last value counts them.
	count := int64(offered.Values[len(offered.Values)-1].Value)
	var missing []string
	for _, function := range functions(spec) {
		for i := range function {
			if call := &function[i]; call.IsBuiltinCall() && call.Constant >= count {
				missing = append(missing, strings.TrimPrefix(asm.BuiltinFunc(call.Constant).String(), "Fn"))
			}
		}
	}
	return lacking("the kernel lacks the BPF helpers", missing)
}

// lacking returns an error that lists each name once, or nil if there are none.
func lacking(what string, names []string) error {
	if len(names) == 0 {
		return nil
	}
	slices.Sort(names)
	return fmt.Errorf("%s %s", what, strings.Join(slices.Compact(names), ", "))
}

func checkCached(kernel *btf.Spec) error {
	for _, name := range []string{"inode", "task_struct"} {
		object, err := maps.Field(kernel, name)
		if err != nil {
			return fmt.Errorf("the kernel's types: %w", err)
		}
		if size, _ := btf.Sizeof(object.Type); size < maps.SmallestCached {
			return fmt.Errorf("struct %s is too small for the label cache to tell two apart", name)
		}
	}
	return nil
}
