// Package boot is the agent's side of starting a host: the switch on the kernel
// command line, and readiness and watchdog messages for systemd.
package boot

import (
	"os"
	"slices"
	"strings"

	"macagent/internal/abi"
)

// Switch is what "macagent.mode=" on the kernel command line asks for.
type Switch string

// The values of the switch. Any other value leaves the configured mode.
const (
	Unset      Switch = ""
	Permissive Switch = "permissive"
	Off        Switch = "off"
)

// KernelSwitch reads the switch this kernel was booted with. A command line
// that cannot be read relaxes nothing.
func KernelSwitch() Switch {
	cmdline, err := os.ReadFile("/proc/cmdline")
	if err != nil {
		return Unset
	}
	return parseSwitch(string(cmdline))
}

// parseSwitch lets any occurrence count, not the last, because that is how the
// units' ConditionKernelCommandLine reads the same line.
func parseSwitch(cmdline string) Switch {
	words := strings.Fields(cmdline)
	for _, s := range []Switch{Off, Permissive} {
		if slices.Contains(words, abi.ModeParameter+string(s)) {
			return s
		}
	}
	return Unset
}
