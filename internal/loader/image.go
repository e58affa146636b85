package loader

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"macagent/internal/installed"
	"macagent/internal/maps"
)

// neededOptions are those whose absence the kernel's types do not show, or not by name.
var neededOptions = []string{
	"CONFIG_BPF_SYSCALL", "CONFIG_BPF_JIT", "CONFIG_BPF_LSM", "CONFIG_CGROUP_BPF", "CONFIG_SECURITYFS",
	"CONFIG_SECURITY_NETWORK", "CONFIG_SECURITY_NETWORK_XFRM", "CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS",
}

// Judge reports whether a kernel that is not running could enforce if it were booted with the
// command line. Only its verifier's opinion of the programs cannot be known beforehand.
func Judge(kernel *installed.Kernel, cmdline installed.Cmdline) ([]Check, error) {
	all := []Check{checkOptions(kernel), NextBoot(kernel.Config, cmdline), {Name: "BTF"}}
	if kernel.Types == nil {
		all[2].Err = errors.New("the kernel has no type information (BTF)")
		all[2].Fix = "install a kernel built with CONFIG_DEBUG_INFO_BTF=y"
		return all, nil
	}
	spec, err := maps.Spec()
	if err != nil {
		return nil, err
	}
	return append(append(all, fit(spec, kernel.Types)...), checkModules(kernel)), nil
}

func checkOptions(kernel *installed.Kernel) Check {
	if kernel.Config == nil {
		return Check{
			Name: "configuration", Warning: "the kernel's configuration was not found, so it was not judged",
			Fix: "put it beside the image as config-" + kernel.Release,
		}
	}
	missing := slices.DeleteFunc(slices.Clone(neededOptions), func(name string) bool { return kernel.Config[name] == "y" })
	err := lacking("the kernel was built without", missing)
	if kernel.Config["CONFIG_LOCK_DOWN_KERNEL_FORCE_CONFIDENTIALITY"] == "y" {
		err = errors.Join(err, errors.New("the kernel is always locked down for confidentiality, which forbids BPF to read it"))
	}
	return Check{Name: "configuration", Err: err, Fix: newerKernel}
}

// NextBoot checks that a kernel with this configuration, which may be nil, will run BPF hooks.
func NextBoot(config map[string]string, cmdline installed.Cmdline) Check {
	check := Check{Name: "next boot"}
	if config["CONFIG_CMDLINE"] != "" {
		built := config["CONFIG_CMDLINE"]
		if config["CONFIG_CMDLINE_OVERRIDE"] == "y" || config["CONFIG_CMDLINE_FORCE"] == "y" {
			cmdline = installed.Cmdline{Text: built, Source: "the kernel's own command line"}
		} else if config["CONFIG_CMDLINE_BOOL"] == "y" {
			cmdline.Text = built + " " + cmdline.Text
		}
	}
	list, known := cmdline.Value("lsm")
	source := "from " + cmdline.Source
	if !known {
		list, known = config["CONFIG_LSM"]
		source = "the kernel's default, as " + cmdline.Source + " sets none"
	}
	switch lockdown, _ := cmdline.Value("lockdown"); {
	case known && !slices.Contains(strings.Split(list, ","), "bpf"):
		check.Err = fmt.Errorf("bpf will be missing from lsm= (%s: %s), so no hook would run", source, list)
		check.Fix = cmdline.HowToSet("lsm", strings.TrimPrefix(list+",bpf", ","))
	case lockdown == "confidentiality":
		check.Err = errors.New("the kernel will be locked down for confidentiality, which forbids BPF to read it")
		check.Fix = cmdline.HowToSet("lockdown", "integrity")
	case !known:
		check.Warning = "neither the command line nor a configuration says whether bpf will be in lsm="
		check.Fix = "see that CONFIG_LSM has bpf"
	}
	return check
}

func checkModules(kernel *installed.Kernel) Check {
	if kernel.ModulesDir == "" {
		return Check{
			Name: "modules", Warning: "the kernel's modules were not found, so btrfs, overlay and vfat were not judged",
			Fix: "install them in /lib/modules/" + kernel.Release,
		}
	}
	return Check{
		Name: "modules", Err: maps.CheckModules(kernel.ModuleTypes),
		Fix: "upgrade macagent, or keep to another kernel: on this one, labelled filesystems of that type would be closed",
	}
}
