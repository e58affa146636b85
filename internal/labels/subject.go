package labels

import (
	"fmt"
	"strings"
)

// Subject is a process as the model sees it.
type Subject struct {
	Label
	Privileges Privileges
}

// MarshalText returns the numeric label, a space and the privileges. The
// method promoted from Label would lose the latter.
func (s Subject) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%s %s", s.Label, s.Privileges), nil
}

// UnmarshalText reads what [Subject.MarshalText] wrote.
func (s *Subject) UnmarshalText(text []byte) error {
	label, privileges, _ := strings.Cut(string(text), " ")
	if err := s.Label.UnmarshalText([]byte(label)); err != nil {
		return err
	}
	return s.Privileges.UnmarshalText([]byte(privileges))
}
