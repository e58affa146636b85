package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/policy"
)

const skipMissing = "skip-missing"

func addSkipMissing(cmd *cobra.Command) {
	cmd.Flags().Bool(skipMissing, false, "pass over paths that do not exist, as after restoring part of a backup")
}

func loadPolicy(cmd *cobra.Command, path string) (*policy.File, error) {
	file, err := policy.Load(path)
	if skip, _ := cmd.Flags().GetBool(skipMissing); err == nil && skip {
		err = dropMissing(cmd, file)
	}
	return file, err
}

// dropMissing takes the entries whose paths do not exist out of a policy. Making
// them optional would not do: the agent remembers those, to label them later.
func dropMissing(cmd *cobra.Command, file *policy.File) error {
	var paths []string
	for _, entry := range file.Paths {
		if len(entry.Path) > 0 && entry.Path[0] == '/' { // any other is a mistake, which apply names
			paths = append(paths, string(entry.Path))
		}
	}
	var first control.Name
	missing := map[control.Name]bool{}
	err := lookUpAll(cmd, api.OpLabelGet, api.Lookup{}, paths, func(e api.Entry) {
		if e.Error == unix.ENOENT.Error() || e.Error == unix.ENOTDIR.Error() {
			if missing[e.Path] = true; first == "" {
				first = e.Path
			}
		}
	})
	if err != nil || len(missing) == 0 {
		return err
	}
	file.Paths = slices.DeleteFunc(file.Paths, func(entry policy.PathText) bool { return missing[entry.Path] })
	if len(file.Paths) == 0 {
		return fmt.Errorf("none of the policy's paths exists; the first is %s", first)
	}
	complain(cmd, fmt.Sprintf("skipped %s, the first of them %s", plural(len(missing), "missing path"), first))
	return nil
}
