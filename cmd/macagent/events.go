package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

func init() { register(newEventsCommand) }

func newEventsCommand() *cobra.Command {
	var s style
	var filter eventFlags
	var follow bool
	cmd := &cobra.Command{
		Use:   "events [--follow]",
		Short: "Show denials and administrative actions",
		Long: `Show the events that the agent keeps, oldest first.

Root at 0:High:0 sees them all. Anyone else sees denials and sessions at or below their own
classification, and only the names that they could find themselves.`,
		Example: `  macagent events --follow --rule level,categories
  macagent events --user alice --path /srv --since 2h`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			query, err := filter.query(time.Now())
			if err != nil {
				return usageError(err)
			}
			query.Follow, query.JSON = follow, s.json
			return control.Stream(cmd.Context(), control.Request{Op: api.OpEvents, Args: query}, func(lines []byte) error {
				_, err := cmd.OutOrStdout().Write(lines)
				return err
			})
		},
	}
	s.addJSON(cmd)
	filter.addTo(cmd)
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "show the last few, or all from --since, and then new ones as they come")
	return cmd
}

// eventFlags are the filters that events and report share.
type eventFlags struct {
	label, path, user, since, until string
	rules                           []string
}

func (f *eventFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.label, "label", "", "only where the subject or the object has this `label`")
	flags.StringSliceVar(&f.rules, "rule", nil, "only denials by these `rules`: "+strings.Join(ruleNames(), ", "))
	flags.StringVar(&f.path, "path", "", "only about this `path` or what is below it")
	flags.StringVar(&f.user, "user", "", "only by this `user` or login user, as a name or a number")
	flags.StringVar(&f.since, "since", "", "only from this `time`: 2026-03-04, \"2026-03-04 15:30\", RFC 3339, or ago as in 90m or 7d")
	flags.StringVar(&f.until, "until", "", "only up to this `time`")
}

func ruleNames() (names []string) {
	for rule := labels.RuleLevel; rule <= labels.RulePrivilege; rule++ {
		names = append(names, rule.String())
	}
	return names
}

func (f *eventFlags) query(now time.Time) (q api.EventQuery, err error) {
	q.LabelText, q.User, q.Rules = control.Name(f.label), f.user, f.rules
	q.UID = uidOf(f.user)
	for _, rule := range f.rules {
		if !slices.Contains(ruleNames(), rule) {
			return q, fmt.Errorf("--rule %q is not one of %s", rule, strings.Join(ruleNames(), ", "))
		}
	}
	if f.path != "" {
		path, err := filepath.Abs(f.path)
		if err != nil {
			return q, fmt.Errorf("--path %q: %w", f.path, err)
		}
		q.Path = []byte(path)
	}
	if q.Since, err = parseMoment("--since", f.since, now); err != nil {
		return q, err
	}
	q.Until, err = parseMoment("--until", f.until, now)
	return q, err
}

// parseMoment reads a local date and time, or how long ago. "" is the zero time.
func parseMoment(flag, text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseUint(digits, 10, 16); err == nil {
			return now.AddDate(0, 0, -int(days)), nil
		}
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if moment, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return moment, nil
		}
	}
	return time.Time{}, fmt.Errorf("%s %q is neither a time like \"2026-03-04 15:30\" nor an age like 90m or 7d", flag, text)
}
