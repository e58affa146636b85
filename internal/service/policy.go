package service

import (
	"bytes"
	"encoding/json"
	"fmt"

	"macagent/internal/labels"
	"macagent/internal/policy"
)

// The paths may be many and are seldom needed, so they are stored apart.
const (
	policyDocument = "policy"
	pathsDocument  = "policy.paths"
)

// applied is the policy in force and what follows from it.
type applied struct {
	policy  *policy.Policy
	names   *labels.Names
	warning string
}

// Names returns the names of the config and of the applied policy.
func (s *Service) Names() *labels.Names { return s.applied.Load().names }

// Policy returns the applied policy, which is empty if there is none.
func (s *Service) Policy() *policy.Policy { return s.applied.Load().policy }

// loadPolicy starts even if the config has come to disagree with the policy:
// logins wait for the agent, and only a running agent can apply a correction.
func (s *Service) loadPolicy() error {
	current := &applied{policy: &policy.Policy{}}
	if err := s.load(policyDocument, current.policy); err != nil {
		return err
	}
	var err error
	if current.names, err = current.policy.AllNames(s.deps.Config.Names); err != nil {
		current.names = s.deps.Config.Names
		current.warning = fmt.Sprintf("the policy's names are not in use: %v; correct the config or apply a corrected policy", err)
		s.deps.Log.Warn(current.warning)
	}
	s.applied.Store(current)
	return nil
}

// load leaves v alone if the document was never saved.
func (s *Service) load(document string, v any) error {
	data, err := s.deps.Registry.Document(document)
	if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, v)
	}
	return cannot(err, "read the stored %s", document)
}

// save writes nothing if the document is already so.
func (s *Service) save(document string, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	old, err := s.deps.Registry.Document(document)
	if err == nil && !bytes.Equal(old, data) {
		err = s.deps.Registry.PutDocument(document, data)
	}
	return cannot(err, "store the %s", document)
}
