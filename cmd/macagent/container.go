package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/opencontainers/runtime-spec/specs-go"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/containers"
	"macagent/internal/control"
)

func init() { register(newContainerCommand) }

// newContainerCommand is the private interface of packaging/scripts/runtime and of macagent-setup.
func newContainerCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "container", Hidden: true}
	cmd.AddCommand(&cobra.Command{
		Use:                "runtime PROGRAM ARGUMENT...",
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, argv []string) error {
			command := containers.ParseCommand(argv[1:])
			err := interpose(cmd.Context(), command)
			if err == nil {
				err = syscall.Exec(argv[0], argv, os.Environ())
			}
			return errors.Join(err, command.LogError("macagent: "+err.Error()))
		},
	}, &cobra.Command{
		Use:  "enter",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var state specs.State
			if err := json.NewDecoder(cmd.InOrStdin()).Decode(&state); err != nil {
				return fmt.Errorf("this command is for a container's runtime, which gives it the state: %w", err)
			}
			return tell(cmd.Context(), api.OpContainerEnter, api.EnterContainer{ID: state.ID, PID: state.Pid})
		},
	}, &cobra.Command{
		Use:  "engines",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return tell(cmd.Context(), api.OpContainerEngines, nil) },
	})
	return cmd
}

func tell(ctx context.Context, op string, args any) error {
	return control.Stream(ctx, control.Request{Op: op, Args: args}, func(struct{}) error { return nil })
}

// interpose does what has to come before the real runtime.
func interpose(ctx context.Context, command containers.Command) error {
	switch command.Verb {
	case "exec":
		return muteHealthCheck(command)
	case "create", "run", "restore":
		return prepareContainer(ctx, command)
	}
	return nil
}

func prepareContainer(ctx context.Context, command containers.Command) error {
	dir, err := filepath.Abs(command.Bundle)
	if err != nil {
		return err
	}
	bundle, err := containers.ReadBundle(dir)
	if err != nil || !bundle.Asks() && (!containers.HasDefault() || !containers.IsID(command.ID) || isRootless()) {
		return err
	}
	if command.Verb == "restore" {
		return errors.New("a container from a checkpoint cannot be given a label")
	}
	args := api.PrepareContainer{ID: command.ID, Bundle: dir, Logs: containers.FindLogs(bundle, command.ID)}
	prepared, err := control.Ask[api.PreparedContainer](ctx, control.Request{Op: api.OpContainerPrepare, Args: args})
	if errors.Is(err, control.ErrNoAgent) {
		return fmt.Errorf("cannot label the container: %w", err)
	} else if err != nil || !prepared.Labelled {
		return err
	}
	if prepared.Classified && args.Logs.Journal != 0 {
		// This is all that `podman logs` will find.
		_ = journal.Send("macagent: the output of a classified container is not kept in the journal; use --log-driver k8s-file\n", journal.PriErr,
			map[string]string{"CONTAINER_ID_FULL": command.ID, "CONTAINER_ID": command.ID[:shortID]})
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return bundle.Rewrite(specs.Hook{Path: self, Args: []string{"macagent", "container", "enter"}}, prepared.SharedMemory)
}

// isRootless reports whether the engine is a user's, whose containers keep that user's label.
func isRootless() bool {
	mapped, _ := os.ReadFile("/proc/self/uid_map") // without it there are no user namespaces
	return os.Geteuid() != 0 || len(mapped) > 0 && strings.Join(strings.Fields(string(mapped)), " ") != "0 0 4294967295"
}

// muteHealthCheck keeps the engine from storing what a classified one prints.
func muteHealthCheck(command containers.Command) error {
	note, err := containers.ReadNote(command.ID)
	if note == nil || note.Logs == nil {
		return err
	}
	if isCheck, err := note.Logs.IsHealthCheck(command); err != nil {
		return fmt.Errorf("cannot tell whether this is a health check: %w", err)
	} else if !isCheck {
		return nil
	}
	null, err := unix.Open(os.DevNull, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Dup3(null, unix.Stdout, 0), unix.Dup3(null, unix.Stderr, 0))
}
