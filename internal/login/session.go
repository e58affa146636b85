package login

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"macagent/internal/api"
	"macagent/internal/boot"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

const (
	// agentWait is how long a login waits for the agent: enough for a restart.
	agentWait = time.Minute
	askLimit  = 15 * time.Second
)

// instructions are the lines that pam_macagent.c reads.
type instructions struct{ io.Writer }

// give keeps text from the user on one line and out of the terminal's control.
// If the write fails, the module misses "done" and refuses the session.
func (out instructions) give(words ...string) {
	_, _ = fmt.Fprintln(out, strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return '?'
		}
		return c
	}, strings.Join(words, " ")))
}

func (out instructions) bind(source, target string) error {
	if !utf8.ValidString(target) || strings.ContainsFunc(target, unicode.IsControl) {
		return fmt.Errorf("%q is not a plain path", target)
	}
	out.give("bind", source)
	out.give("onto", target)
	return nil
}

// Choose tells the module to ask for a label, if the user has a choice. It
// refuses nothing: [Open] checks the answer.
func Choose(ctx context.Context, r Request, w io.Writer) {
	out := instructions{w}
	if r.interactive() && !bypassed(r) {
		if facts, err := lookUp(ctx, r.User); err == nil && question(r, facts) != "" {
			out.give("ask", question(r, facts))
		}
	}
	out.give("done")
}

// Open tells the module how to set the session up, or why it is refused.
func Open(ctx context.Context, r Request, w io.Writer) {
	out := instructions{w}
	if !bypassed(r) {
		if err := open(ctx, r, out); err != nil {
			out.give("refuse", err.Error())
			return
		}
	}
	out.give("done")
}

// bypassed reports whether the kernel command line exempts the session. Root is
// exempt when permissive so that it can correct a clearance of its own.
func bypassed(r Request) bool {
	mode := boot.KernelSwitch()
	return mode == boot.Off || mode == boot.Permissive && r.User.UID == 0 && r.Service != serviceUnit
}

func open(ctx context.Context, r Request, out instructions) error {
	facts, err := lookUp(ctx, r.User)
	if err != nil {
		if boot.KernelSwitch() == boot.Permissive || r.Service != serviceUnit && lacksClearance(ctx, config.DefaultStateDir, r.User) {
			if maps.Ping() != nil && r.interactive() {
				out.give("say", "macagent: warning: labels are not being enforced")
			}
			return nil
		}
		out.give("say", "macagent: waiting for the agent")
		if facts, err = waitForAgent(ctx, r.User); err != nil {
			return fmt.Errorf("the agent does not answer, so the session cannot get its label: %w", err)
		}
	}
	if r.ssh() && len(facts.Grant) > 0 && facts.Caller.Privileges.Has(labels.Setmac) {
		if err := askSSHD(ctx, &r); err != nil {
			return err
		}
	}
	subject, err := decide(r, facts)
	if subject == nil {
		return err
	}
	return prepare(ctx, r, *subject, facts, out)
}

func prepare(ctx context.Context, r Request, subject labels.Subject, facts api.Login, out instructions) error {
	word, err := ask[uint32](ctx, api.OpLaunch, api.SubjectText{Label: control.Name(subject.String()), Privileges: subject.Privileges})
	if err != nil {
		return err
	}
	if r.Service == serviceUnit {
		err = shareRuntimeDirs(ctx, r.RuntimeDirs, subject.Integrity)
	} else {
		err = furnishSession(ctx, r, subject, facts, out)
	}
	if err != nil {
		return err
	}
	// Debian's sshd runs the motd scripts and reads the home in later PAM modules.
	if r.ssh() {
		out.give("at-fork")
	}
	out.give("label", fmt.Sprint(word))
	return nil
}

// furnishSession mounts what the session needs in place of what it cannot write.
func furnishSession(ctx context.Context, r Request, subject labels.Subject, facts api.Login, out instructions) error {
	high := facts.Names.High()
	trusted := labels.Label{Integrity: high}
	if subject.Classification == (labels.Classification{}) {
		// Only a trusted login program can mount, and this session can do without.
		if subject.Label == trusted || facts.Caller.Label != trusted {
			return nil
		}
		return coverProgram("passwd", out)
	}
	if r.ssh() {
		out.give("say", "macagent: this session is at "+facts.Names.Format(subject.Label)+". A classified one gets no agent or X11 forwarding.")
	}
	err := errors.Join(coverProgram("passwd", out), coverProgram("crontab", out), coverNames(ctx, r.User.Name, high, out))
	// With priv_sock the session can reach the real journal.
	if err == nil && !subject.Privileges.Has(labels.PrivSock) {
		err = coverJournal(ctx, high, out)
	}
	if err != nil {
		return err
	}
	return bindOwnDirs(ctx, r.User, subject.Classification, high, out)
}

func ask[Item any](ctx context.Context, op string, args any) (Item, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, askLimit, errors.New("it says nothing"))
	defer cancel()
	return control.Ask[Item](ctx, control.Request{Op: op, Args: args})
}

func lookUp(ctx context.Context, user User) (api.Login, error) {
	facts, err := ask[api.Login](ctx, api.OpLogin, api.LoginUser{Name: control.Name(user.Name), UID: user.UID})
	// During an upgrade the agent may still be one that knows no groups.
	if len(facts.Grant) == 0 && facts.Clearance != nil {
		facts.Grant = policy.Grant{{Key: user.Name, Clearance: *facts.Clearance}}
	}
	return facts, err
}

func waitForAgent(ctx context.Context, user User) (api.Login, error) {
	for deadline := time.Now().Add(agentWait); ; time.Sleep(time.Second) {
		if facts, err := lookUp(ctx, user); err == nil || time.Now().After(deadline) {
			return facts, err
		}
	}
}
