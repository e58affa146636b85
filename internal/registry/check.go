package registry

import "context"

// Check returns the error with which SetMany would refuse the objects that the
// changes name. It changes nothing and looks at nothing below them.
func (r *Registry) Check(changes []Change) error {
	_, err := r.inspect(changes)
	return err
}

// Preview walks what SetMany would and returns its results, but changes nothing.
func (r *Registry) Preview(ctx context.Context, changes []Change) ([]Result, error) {
	targets, err := r.inspect(changes)
	if err != nil {
		return nil, err
	}
	if _, err := r.plan(ctx, targets); err != nil {
		return nil, err
	}
	results := make([]Result, len(targets))
	for i, t := range targets {
		results[i] = Result{Old: t.object.Label, New: t.shown(), Objects: t.objects, Changed: t.changed, Lowered: t.lowered}
	}
	return results, nil
}
