//go:build guest && slow

package guest

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// More entries than a process may hold descriptors by default, and than fit in one message.
func TestPolicyWithThousandsOfPaths(t *testing.T) {
	const files = 5000
	host := policyHost(t)
	dir := host.Dir("")
	defer host.Remove(dir)
	get, policy, want := []string{"label", "get", "-n"}, []string{"paths:"}, []string{}
	for i := range files {
		path := fmt.Sprint(dir, "/", i)
		must(t, os.WriteFile(path, nil, 0o666))
		get = append(get, path)
		policy = append(policy, fmt.Sprintf("- {path: %s, label: %d}", path, 1+i%255))
		want = append(want, fmt.Sprintf("%d:0:0x0\t%s\n", 1+i%255, path))
	}

	host.applyPolicy(strings.Join(policy, "\n")).Says(fmt.Sprint(files, " changes made"))
	host.Macagent(get...).Prints(strings.Join(want, ""))
	host.applyPolicy(host.Macagent("export", dir).Succeeds().Output).Prints("no changes\n")
}
