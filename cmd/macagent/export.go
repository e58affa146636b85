package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/yamlfile"
)

func init() { register(newExportCommand) }

func newExportCommand() *cobra.Command {
	var to string
	cmd := &cobra.Command{
		Use:   "export [PATH...] [--to PATH]",
		Short: "Print names, clearances and labels as a policy file",
		Long: `Print a policy that "macagent apply" turns back into the same labels.

With no PATH it has the host's names and clearances and the labels on every mounted
filesystem. With a PATH it has only the labels of that tree.`,
		Example: "  macagent export /srv/data --to /mnt/copy > labels.yaml\n  macagent apply labels.yaml",
		RunE: func(cmd *cobra.Command, trees []string) (err error) {
			args := api.Export{Host: len(trees) == 0}
			if cmd.Flags().Changed("to") {
				if len(trees) != 1 || !filepath.IsAbs(to) {
					return usageError(errors.New("--to takes an absolute path, and needs exactly one PATH to export"))
				}
				args.To = control.Name(to)
			}
			if args.Host {
				trees, err = mountPoints()
			} else {
				err = makeAbsolute(trees)
			}
			if err != nil {
				return err
			}
			request := control.Request{Op: api.OpExport, Args: args, Input: control.Input(toNames(trees))}
			size, write := 0, writeTo(cmd.OutOrStdout())
			err = streamFromHere(cmd.Context(), request, func(chunk []byte) error {
				size += len(chunk)
				return write(chunk)
			})
			if err == nil && size > yamlfile.MaxSize {
				return fmt.Errorf("the export is larger than the %d MB that apply reads; export smaller trees one by one", yamlfile.MaxSize>>20)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "write the paths as if the tree were at `PATH`, to label a copy there")
	return cmd
}

// makeAbsolute differs from filepath.Abs in leaving ".." and a last slash, whose
// meaning depends on symbolic links.
func makeAbsolute(paths []string) error {
	for i, path := range paths {
		if path == "" || filepath.IsAbs(path) {
			continue
		}
		dir, err := os.Readlink("/proc/self/cwd")
		if err != nil {
			return err
		}
		if paths[i] = dir; path != "." {
			paths[i] = strings.TrimSuffix(dir, "/") + "/" + strings.TrimPrefix(path, "./")
		}
	}
	return nil
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountPoints leaves out those of autofs, which looking at would mount.
func mountPoints() ([]string, error) {
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return nil, fmt.Errorf("list the mounts: %w", err)
	}
	var points []string
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 2 && fields[2] != "autofs" {
			points = append(points, mountEscapes.Replace(fields[1]))
		}
	}
	slices.Sort(points)
	return slices.Compact(points), nil
}
