package login

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"macagent/internal/api"
	"macagent/internal/labels"
)

// decide returns the subject that the session is to get, or nil if it is to
// keep the label of the login program.
func decide(r Request, facts api.Login) (*labels.Subject, error) {
	switch {
	case r.Service == serviceUnit:
		return decideService(r, facts.Names)
	case len(facts.Grant) == 0 && r.Label != "":
		return nil, fmt.Errorf("%s has no clearance, and so cannot choose a label", r.User.Name)
	case len(facts.Grant) == 0:
		return nil, nil
	case r.Service == serviceUserManager:
		return nil, errors.New("a user with a clearance gets no systemd user manager")
	case !facts.Caller.Privileges.Has(labels.Setmac):
		return nil, mayKeep(r, facts)
	case r.ssh() && r.User.UID == 0 && facts.Grant[0].Clearance.Integrity != facts.Names.High():
		// Port forwarding and internal-sftp never exec, so they stay at sshd's label.
		return nil, errors.New("sshd cannot hold root below High integrity; use the console or another user")
	}
	subject, err := facts.Grant.Choose(r.Label, facts.Names)
	switch {
	case err != nil:
		return nil, err
	case !r.executes() && subject.Label != facts.Caller.Label:
		return nil, fmt.Errorf("%s would work for %s at its own label, not at %s; run it at a label within the clearance, or see executes= in logins.md",
			r.Service, r.User.Name, facts.Names.Format(subject.Label))
	case r.InternalSFTP && subject.Classification != facts.Caller.Classification:
		return nil, errors.New("sshd is set to force internal-sftp, which cannot take a classified label; force sftp-server instead")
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
	if _, err := facts.Grant.Subject(current, facts.Names); err != nil {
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
	if len(facts.Grant) == 0 || r.Label != "" || !facts.Caller.Privileges.Has(labels.Setmac) {
		return ""
	}
	var limits []string
	choice := false
	for _, entry := range facts.Grant {
		c := entry.Clearance
		lowest := labels.Label{Classification: labels.Classification{Level: c.MinLevel}}
		choice = choice || c.Highest() != lowest || lowest != facts.Grant.Default()
		if limit := facts.Names.Format(c.Highest()); !slices.Contains(limits, limit) {
			limits = append(limits, limit)
		}
	}
	if !choice {
		return ""
	}
	return fmt.Sprintf("Label, up to %s [%s]: ", strings.Join(limits, " or "), facts.Names.Format(facts.Grant.Default()))
}
