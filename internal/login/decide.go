package login

import (
	"cmp"
	"errors"
	"fmt"

	"macagent/internal/api"
	"macagent/internal/labels"
)

// decide returns the subject that the session is to get, or nil if it is to
// keep the label of the login program.
func decide(r Request, facts api.Login) (*labels.Subject, error) {
	switch {
	case r.Service == serviceUnit:
		return decideService(r, facts.Names)
	case facts.Clearance == nil && r.Label != "":
		return nil, fmt.Errorf("%s has no clearance, and so cannot choose a label", r.User.Name)
	case facts.Clearance == nil:
		return nil, nil
	case r.Service == serviceUserManager:
		return nil, errors.New("a user with a clearance gets no systemd user manager")
	case !facts.Caller.Privileges.Has(labels.Setmac):
		return nil, mayKeep(r, facts)
	case r.Service == serviceSSH && r.User.UID == 0 && facts.Clearance.Integrity != facts.Names.High():
		// Port forwarding and internal-sftp never exec, so they stay at sshd's label.
		return nil, errors.New("sshd cannot hold root below High integrity; use the console or another user")
	}
	subject, err := facts.Clearance.Choose(r.Label, facts.Names)
	if err != nil {
		return nil, err
	}
	return &subject, nil
}

// mayKeep lets su in a confined session change the user, though not the label,
// if that user could have logged in at this label.
func mayKeep(r Request, facts api.Login) error {
	current := facts.Caller.Label
	if r.Label != "" {
		if wanted, err := facts.Names.ParseSubject(r.Label); err != nil || wanted != current {
			return cmp.Or(err, errors.New("a session cannot change its label; log in again to get another"))
		}
	}
	if err := facts.Clearance.Allows(current, facts.Names); err != nil {
		return fmt.Errorf("this session cannot change its label, and for %s %w", r.User.Name, err)
	}
	return nil
}

// decideService consults no clearance: whoever may write a unit is trusted.
func decideService(r Request, names *labels.Names) (*labels.Subject, error) {
	if r.Label == "" {
		return nil, errors.New("the unit sets no " + labelVariable)
	}
	label, labelErr := names.ParseSubject(r.Label)
	privileges, privilegesErr := labels.ParsePrivileges(r.Privileges)
	if err := cmp.Or(labelErr, privilegesErr); err != nil {
		return nil, err
	}
	return &labels.Subject{Label: label, Privileges: privileges}, nil
}

// question returns what to ask the user, or "" if there is nothing to choose.
func question(r Request, facts api.Login) string {
	c, names := facts.Clearance, facts.Names
	if c == nil || r.Label != "" || !facts.Caller.Privileges.Has(labels.Setmac) {
		return ""
	}
	highest := labels.Label{Classification: labels.Classification{Level: c.MaxLevel, Categories: c.Categories}, Integrity: c.Integrity}
	if highest == (labels.Label{Classification: labels.Classification{Level: c.MinLevel}}) {
		return ""
	}
	return fmt.Sprintf("Label, up to %s [%s]: ", names.Format(highest), names.Format(c.Default))
}
