package service

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"macagent/internal/accounts"
	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

// nameServiceLimit ends a wait for a directory before the client gives up.
const nameServiceLimit = 12 * time.Second

func limitNameService(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, nameServiceLimit, fmt.Errorf("it said nothing for %v", nameServiceLimit))
}

// login grants nothing, so it asks for no privilege: su in a confined session
// has none, and still has to know whose clearance it would be entering.
func (s *Service) login(ctx context.Context, c Caller, call *control.Call) error {
	if c.user.UID != 0 {
		return errors.New("only a login program running as root may look up a clearance")
	}
	var user api.LoginUser
	if err := call.Args(&user); err != nil {
		return err
	}
	ctx, cancel := limitNameService(ctx)
	defer cancel()
	name := string(user.Name)
	// A name that is looked up may leave the host, so no classified process chooses one.
	if c.Classification != (labels.Classification{}) && !accounts.IsLocal(name) {
		found, err := findByUID(ctx, user.UID)
		if err != nil {
			return err
		}
		name = found.Name
	}
	current := s.applied.Load()
	grant, err := current.policy.Grant(ctx, name, user.UID)
	if err != nil {
		return cannot(err, "find the clearance of %s", user.Name)
	}
	answer := api.Login{Grant: grant, Names: current.names, Caller: c.Subject}
	if len(grant) > 0 {
		answer.Clearance = &grant[0].Clearance
	}
	return call.Send(answer)
}

func findByUID(ctx context.Context, uid uint32) (accounts.User, error) {
	user, err := accounts.Find(ctx, strconv.FormatUint(uint64(uid), 10))
	return user, cannot(err, "find the user with uid %d", uid)
}

// clearance tells anyone their own, and the administrator anyone's.
func (s *Service) clearance(ctx context.Context, c Caller, call *control.Call) error {
	var who control.Name
	if err := call.Args(&who); err != nil {
		return err
	}
	ctx, cancel := limitNameService(ctx)
	defer cancel()
	var user accounts.User
	var err error
	if distrust := s.needTrust(c); distrust == nil && who != "" {
		user, err = accounts.Find(ctx, string(who))
		err = cannot(err, "find the user %s", who)
	} else if user, err = findByUID(ctx, c.user.UID); err == nil && who != "" && string(who) != user.Name && string(who) != fmt.Sprint(user.UID) {
		err = cannot(distrust, "show the clearance of another user")
	}
	if err != nil {
		return err
	}
	current := s.applied.Load()
	grant, err := current.policy.Grant(ctx, user.Name, user.UID)
	if err != nil {
		return cannot(err, "find the clearance of %s", control.Name(user.Name))
	}
	return call.Send(api.Clearance{
		User:  api.LoginUser{Name: control.Name(user.Name), UID: user.UID},
		Grant: grant, Names: current.names, SystemLabel: s.deps.Config.SystemLabel,
	})
}

// reviewClearances adds what only the administrator may learn to a status.
func (s *Service) reviewClearances(ctx context.Context, c Caller, status *api.Status) {
	if s.needTrust(c) != nil {
		return
	}
	ctx, cancel := limitNameService(ctx)
	defer cancel()
	review := s.Policy().Review(ctx)
	status.Warnings, status.Uncleared = append(status.Warnings, review.Warnings...), review.Uncleared
}

// warnOfClearances tells whoever applies a policy whom it misses.
func (s *Service) warnOfClearances(ctx context.Context, p *policy.Policy, call *control.Call) {
	ctx, cancel := limitNameService(ctx)
	defer cancel()
	review := p.Review(ctx)
	if len(review.Uncleared) > 0 {
		review.Warnings = append(review.Warnings, fmt.Sprintf("these users have no clearance, and log in at %s: %s",
			s.Names().Format(s.deps.Config.SystemLabel), policy.ListUsers(review.Uncleared)))
	}
	for _, warning := range review.Warnings {
		_ = call.Send(api.Progress{Warning: warning}) // if the client has gone, the next send says so
	}
}
