package api

import (
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

// OpLogin asks what a session of some user may be given.
const OpLogin = "login" // LoginUser -> Login

// LoginUser names the user who is logging in.
type LoginUser struct {
	Name control.Name `json:"name"`
	UID  uint32       `json:"uid"`
}

// Login is what decides a session's label.
type Login struct {
	Clearance *policy.Clearance `json:"clearance"` // nil if the user has none
	Names     *labels.Names     `json:"names"`
	Caller    labels.Subject    `json:"caller"` // the login program
}
