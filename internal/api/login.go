package api

import (
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

// The operations on users and their sessions.
const (
	OpLogin     = "login"     // LoginUser -> Login
	OpClearance = "clearance" // control.Name, empty for the caller -> Clearance
)

// LoginUser names the user who is logging in.
type LoginUser struct {
	Name control.Name `json:"name"`
	UID  uint32       `json:"uid"`
}

// Login is what decides a session's label.
type Login struct {
	Grant policy.Grant `json:"grant,omitempty"` // empty if the user has no clearance
	// Clearance is the first entry of Grant, or nil. An older agent sends it alone.
	Clearance *policy.Clearance `json:"clearance"`
	Names     *labels.Names     `json:"names"`
	Caller    labels.Subject    `json:"caller"` // the login program
}

// Clearance is what a user gets at a login.
type Clearance struct {
	User        LoginUser     `json:"user"`
	Grant       policy.Grant  `json:"grant"`
	Names       *labels.Names `json:"names"`
	SystemLabel labels.Label  `json:"system_label"`
}
