package registry

// Check returns the error with which SetMany would refuse the objects that the
// changes name. It changes nothing and looks at nothing below them.
func (r *Registry) Check(changes []Change) error {
	_, err := r.inspect(changes)
	return err
}
