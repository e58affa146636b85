//go:build manuals

package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

func init() { register(newManualsCommand) }

// newManualsCommand exists only in the build that packaging/stage.sh runs.
func newManualsCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manuals SHARE",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var errs []error
			in := func(dir string) string {
				dir = filepath.Join(args[0], dir)
				errs = append(errs, os.MkdirAll(dir, 0o755))
				return dir
			}
			root := cmd.Root()
			root.DisableAutoGenTag = true
			header := &doc.GenManHeader{Section: "8", Source: "macagent " + version, Manual: "macagent manual"}
			err := errors.Join(
				doc.GenManTree(root, header, in("man/man8")),
				root.GenBashCompletionFileV2(in("bash-completion/completions")+"/macagent", true),
				root.GenZshCompletionFile(in("zsh/vendor-completions")+"/_macagent"),
				root.GenFishCompletionFile(in("fish/vendor_completions.d")+"/macagent.fish", true),
			)
			return errors.Join(append(errs, err)...)
		},
	}
}
