package loader

import (
	_ "embed" // for the list of hooks
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/cilium/ebpf/btf"
)

// hookPrefix starts the name of the function that stands for a hook in the kernel.
const hookPrefix = "bpf_lsm_"

//go:embed reviewed.txt
var reviewedText string

// reviewed maps each hook that has been looked at to the names of its parameters.
var reviewed = sync.OnceValue(func() map[string][]string {
	hooks := map[string][]string{}
	for line := range strings.Lines(reviewedText) {
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			hooks[words[0]] = words[1:]
		}
	}
	return hooks
})

// hooksOf lists the kernel's hooks. They are the members of one union, and other functions than
// theirs have the prefix.
func hooksOf(kernel *btf.Spec) ([]string, error) {
	var all *btf.Union
	if err := kernel.TypeByName("security_list_options", &all); err != nil {
		return nil, err
	}
	var hooks []string
	for _, member := range all.Members {
		if pointer, ok := btf.As[*btf.Pointer](member.Type); ok {
			if _, ok := btf.As[*btf.FuncProto](pointer.Target); ok {
				hooks = append(hooks, member.Name)
			}
		}
	}
	return hooks, nil
}

// checkReviewed only warns: most new hooks need no program, and a host that could not start
// would be worse off than one with a gap that is named.
func checkReviewed(kernel *btf.Spec) Check {
	check := Check{Name: "review", Fix: "look for a newer macagent"}
	hooks, err := hooksOf(kernel)
	hooks = slices.DeleteFunc(hooks, func(hook string) bool {
		_, ok := reviewed()[hook]
		return ok
	})
	if err != nil {
		check.Warning = fmt.Sprintf("the kernel's hooks cannot be listed, so some may be unreviewed: %v", err)
	} else if len(hooks) > 0 {
		check.Warning = "the kernel has hooks that were not reviewed for this macagent, and what they guard may go unchecked: " +
			strings.Join(hooks, ", ")
	}
	return check
}
