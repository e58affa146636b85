package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

func init() { register(newExplainCommand) }

func newExplainCommand() *cobra.Command {
	var subject subjectFlags
	var s style
	cmd := &cobra.Command{
		Use:   "explain --as LABEL {read|write|exec PATH | connect ADDRESS}",
		Short: "Say whether a label may access a path or an address, and why not",
		Long: `Say whether a process at LABEL may access PATH and, if not, which component and
which rule deny it. The exit status is 0 if it may and 1 if not.

With connect, say whether it may exchange TCP and UDP with an IP address, and with
which label.

Only labels are considered; ordinary permissions apply on top.`,
		Example: "  macagent explain --as 2:0:0x2 read /srv/tanks/plan.txt\n  macagent explain --as 2:0:0x1 connect 192.0.2.2",
		Args:    cobra.ExactArgs(2),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			request, err := question(subject, args[0], args[1])
			if err != nil {
				return err
			}
			return streamFromHere(cmd.Context(), request, func(e api.Explanation) error {
				if s.json {
					p.json(newExplanationJSON(e))
				} else {
					printExplanation(p, e, s.numeric)
				}
				if e.Rule != labels.Allowed {
					return errReported
				}
				return nil
			})
		}),
	}
	subject.add(cmd, "as")
	s.addFlags(cmd)
	return cmd
}

func question(subject subjectFlags, act, target string) (control.Request, error) {
	text, err := subject.text()
	if err != nil {
		return control.Request{}, err
	}
	if act != "connect" {
		access, err := labels.ParseAccess(act)
		if err != nil {
			return control.Request{}, usageError(err)
		}
		return control.Request{Op: api.OpExplain, Args: api.Question{Subject: text, Access: access, Path: control.Name(target)}}, nil
	}
	address, err := netip.ParseAddr(target)
	if withPort, portErr := netip.ParseAddrPort(target); portErr == nil {
		address, err = withPort.Addr(), nil
	}
	if err != nil {
		return control.Request{}, usageError(fmt.Errorf("%.100q is not an IP address; a host's name will not do", target))
	}
	return control.Request{Op: api.OpExplainAddress, Args: api.AddressQuestion{Subject: text, Address: address}}, nil
}

func printExplanation(p printer, e api.Explanation, numeric bool) {
	if e.Rule == labels.Allowed {
		p.printf("allowed: %s %s\n", e.Step, e.Component)
	} else {
		p.printf("denied by %s: %s %s\n", e.Rule, e.Step, e.Component)
	}
	p.printf("  subject  %s\n  object   %s\n", e.Subject.Show(numeric), e.Object.Show(numeric))
	for _, reason := range e.Reasons {
		p.printf("  %s\n", reason)
	}
	if e.Permissive && e.Rule != labels.Allowed {
		p.printf("  the mode is permissive, so for now this is only reported\n")
	}
}

type explanationJSON struct {
	Allowed bool   `json:"allowed"`
	Rule    string `json:"rule,omitempty"`
	Access  string `json:"access"`
	pathJSON
	Subject api.Label `json:"subject"`
	Object  api.Label `json:"object"`
	Reasons []string  `json:"reasons"`
}

func newExplanationJSON(e api.Explanation) explanationJSON {
	out := explanationJSON{
		Allowed: e.Rule == labels.Allowed, Access: e.Step, pathJSON: newPathJSON(e.Component),
		Subject: e.Subject, Object: e.Object, Reasons: e.Reasons,
	}
	if !out.Allowed {
		out.Rule = e.Rule.String()
	}
	return out
}
