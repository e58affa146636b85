package api

import (
	"macagent/internal/control"
	"macagent/internal/policy"
	"macagent/internal/units"
)

// The operations on the labels of systemd's services.
const (
	OpServiceSet   = "service.set"   // ChangeService -> Service
	OpServiceClear = "service.clear" // ChangeService -> Service
	OpServiceList  = "service.list"  // -> Service ...
	OpServiceEnter = "service.enter" // ChangeService, from a command of the unit that is starting
)

// ChangeService names a unit and, to set it, its entry.
type ChangeService struct {
	Unit  control.Name       `json:"unit"`
	Entry policy.ServiceText `json:"entry"`
	Check bool               `json:"check,omitempty"`
}

// Service is the state of a labelled unit, or what a change does to it.
// In a list, one with no Unit has only warnings.
type Service struct {
	Unit string `json:"unit"`
	Subject
	Places []units.Place `json:"places"`
	// Running says that the unit or an instance of it is, and Restart that it
	// is not at the label that it is to have.
	Running  bool     `json:"running"`
	Restart  bool     `json:"needs_restart"`
	Warnings []string `json:"warnings,omitempty"`
}
