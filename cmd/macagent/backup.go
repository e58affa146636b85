package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"macagent/internal/api"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/registry"
)

func init() { register(newBackupCommand, newRestoreCommand) }

func newBackupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the label database",
		Long: `Save the running agent's database, applied policy included, to FILE or, for "-", standard output.

Labels are kept by filesystem and inode, so a backup fits only the same disks. To move labels
to a copy of the files, use "macagent export".`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			save := func(w io.Writer) error {
				return control.Stream(cmd.Context(), control.Request{Op: api.OpBackup}, writeTo(w))
			}
			switch {
			case args[0] != "-":
				return replaceFile(args[0], save)
			case term.IsTerminal(int(os.Stdout.Fd())):
				return usageError(errors.New("a backup is binary, and standard output is a terminal"))
			}
			return save(cmd.OutOrStdout())
		},
	}
}

func writeTo(w io.Writer) func([]byte) error {
	return func(chunk []byte) error {
		_, err := w.Write(chunk)
		return err
	}
}

// replaceFile keeps what was at path unless all that write gives has reached the disk.
func replaceFile(path string, write func(io.Writer) error) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf(`%s is not a regular file; use "-" and a redirection`, control.Name(path))
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	file, err := os.CreateTemp(dir.Name(), ".macagent-backup-")
	if err != nil {
		return err
	}
	if err = errors.Join(write(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return dir.Sync()
}

func newRestoreCommand() *cobra.Command {
	var stateDir string
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the label database with a backup",
		Long:  "Replace the label database with a backup. The agent must be stopped, and uses it from its next start.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			path, err := filepath.Abs(args[0])
			if err != nil {
				return err
			}
			return auditOffline(cmd, stateDir, event.Event{Action: event.BackupRestored, Path: path}, registry.Restore(stateDir, args[0]))
		},
	}
	addStateDir(cmd, &stateDir)
	return cmd
}

func addStateDir(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "state-dir", config.DefaultStateDir, "the `DIRECTORY` of the label database")
}
