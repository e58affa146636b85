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
	OpPasswd    = "passwd"    // Passwd, descriptors of the three streams -> PasswdState ...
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

// Passwd asks for the host's passwd to be run for the caller.
type Passwd struct {
	Locale string `json:"locale,omitempty"`
}

// PasswdState has no status while passwd runs. It is sent all the same, which is
// how the agent learns that the client has gone.
type PasswdState struct {
	Status *int `json:"status,omitempty"`
}
