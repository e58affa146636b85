package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
)

const (
	// answerTimeout applies to requests that take the agent no real work.
	answerTimeout = 30 * time.Second
	// lookupBatch is how many bytes of paths go into one request.
	lookupBatch = 64 << 10
)

// askPromptly makes a request that an agent in good health answers at once.
func askPromptly[Item any](ctx context.Context, r control.Request) (Item, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, answerTimeout, fmt.Errorf("it said nothing for %v", answerTimeout))
	defer cancel()
	return control.Ask[Item](ctx, r)
}

// streamFromHere makes a request whose paths mean what they mean to this process.
// Its own descriptors go last.
func streamFromHere[Item any](ctx context.Context, r control.Request, each func(Item) error) error {
	const flags = unix.O_PATH | unix.O_CLOEXEC
	root, err := unix.Open("/", flags, 0)
	if err != nil {
		return fmt.Errorf("open the root directory: %w", err)
	}
	defer unix.Close(root)
	more := r.Files
	r.Files = []int{root}
	// "." would need the right to search it, which chmac does not give.
	for _, name := range []string{"/proc/self/cwd", "."} {
		if cwd, err := unix.Open(name, flags, 0); err == nil {
			defer unix.Close(cwd)
			r.Files = append(r.Files, cwd)
			break
		}
	}
	r.Files = append(r.Files, more...)
	return control.Stream(ctx, r, each)
}

// lookUp calls each for the entries of every path. It complains of those that
// fail and goes on, and then returns errReported.
func lookUp(cmd *cobra.Command, op string, args api.Lookup, paths []string, each func(api.Entry)) error {
	var outcome error
	err := lookUpAll(cmd, op, args, paths, func(e api.Entry) {
		if e.Error == "" {
			each(e)
		} else {
			complain(cmd, fmt.Sprintf("%s: %s", e.Path, e.Error))
			outcome = errReported
		}
	})
	return cmp.Or(err, outcome)
}

// lookUpAll is lookUp for a caller that wants the failures too.
func lookUpAll(cmd *cobra.Command, op string, args api.Lookup, paths []string, each func(api.Entry)) error {
	for len(paths) > 0 {
		args.Paths = nil
		for size := 0; len(paths) > 0 && (size == 0 || size+len(paths[0]) < lookupBatch); paths = paths[1:] {
			args.Paths = append(args.Paths, control.Name(paths[0]))
			size += len(paths[0]) + len(`"===",`)
		}
		err := streamFromHere(cmd.Context(), control.Request{Op: op, Args: args}, func(e api.Entry) error {
			each(e)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func toNames(paths []string) []control.Name {
	names := make([]control.Name, len(paths))
	for i, path := range paths {
		names[i] = control.Name(path)
	}
	return names
}
