package service

import (
	"context"
	"errors"

	"macagent/internal/api"
	"macagent/internal/control"
)

// login grants nothing, so it asks for no privilege: su in a confined session
// has none, and still has to know whose clearance it would be entering.
func (s *Service) login(_ context.Context, c Caller, call *control.Call) error {
	if c.user.UID != 0 {
		return errors.New("only a login program running as root may look up a clearance")
	}
	var user api.LoginUser
	if err := call.Args(&user); err != nil {
		return err
	}
	current := s.applied.Load()
	answer := api.Login{Names: current.names, Caller: c.Subject}
	if clearance, found := current.policy.Clearance(string(user.Name), user.UID); found {
		answer.Clearance = &clearance
	}
	return call.Send(answer)
}
