package login

import (
	"context"
	"errors"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

// askAboutPath makes a request whose absolute paths start at this process's root.
func askAboutPath[Item any](ctx context.Context, op string, args any, each func(Item) error) error {
	root, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(root)
	ctx, cancel := context.WithTimeout(ctx, agentWait)
	defer cancel()
	request := control.Request{Op: op, Args: args, Files: []int{root}}
	if op == api.OpLabelSet {
		request.Input = control.Input([]control.Name{})
	}
	return control.Stream(ctx, request, each)
}

func getLabel(ctx context.Context, path string) (label labels.Label, err error) {
	err = askAboutPath(ctx, api.OpLabelGet, api.Lookup{Paths: []control.Name{control.Name(path)}}, func(e api.Entry) error {
		if e.Label == nil {
			return errors.New(path + ": " + e.Error)
		}
		label = e.Label.Numeric
		return nil
	})
	return label, err
}

func setLabel(ctx context.Context, path string, label labels.Label, recursive bool) error {
	args := api.SetLabel{First: control.Name(path), Label: control.Name(label.String()), Recursive: recursive}
	return askAboutPath(ctx, api.OpLabelSet, args, func(api.Progress) error { return nil })
}

// ensureLabel labels one object, and reports whether that changed anything.
func ensureLabel(ctx context.Context, path string, label labels.Label) (changed bool, err error) {
	if old, err := getLabel(ctx, path); err != nil || old == label {
		return false, err
	}
	return true, setLabel(ctx, path, label, false)
}
