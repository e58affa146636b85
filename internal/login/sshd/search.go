package sshd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

// KeyVariable returns the value that the line which admitted the login's key
// gives a variable, or "" if it gives none or no key was used. It fails rather
// than guess.
func KeyVariable(ctx context.Context, c Config, l Login, name string) (string, error) {
	value := ""
	for method := range strings.Lines(l.AuthInfo) {
		text, isKey := strings.CutPrefix(method, "publickey ")
		if !isKey {
			continue
		}
		key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text))
		if err != nil {
			return "", fmt.Errorf("cannot read the key: %w", err)
		}
		s := &search{config: c, login: l, key: key, name: name}
		s.cert, _ = key.(*ssh.Certificate)
		next, err := s.run(ctx)
		if err != nil {
			return "", err
		}
		if value != "" && next != "" && next != value {
			return "", fmt.Errorf("one key asks for %q and another for %q", value, next)
		}
		value = cmp.Or(value, next)
	}
	return value, nil
}

// search follows sshd's user_key_allowed(), which stops at the first line that
// admits the key.
type search struct {
	config Config
	login  Login
	key    ssh.PublicKey
	cert   *ssh.Certificate // the key, if it is one
	name   string

	values []string // of each line that sshd may have stopped at
	ended  bool     // it cannot have gone past the last of those
}

func (s *search) run(ctx context.Context) (string, error) {
	for _, step := range []func(context.Context) error{s.inFiles, s.byTrustedCA, s.byCommand} {
		if err := step(ctx); err != nil {
			return "", err
		}
		if s.ended {
			break
		}
	}
	switch values := slices.Compact(s.values); len(values) {
	case 0:
		return "", errors.New("no line in sshd's configured sources admits the key")
	case 1:
		return values[0], nil
	}
	return "", errors.New("several lines may have admitted the key, and their labels differ; remove one")
}

// consider notes a line that names the key.
func (s *search) consider(o options, source verdict) {
	v := min(source, o.admit(s.login))
	if s.ended || v == refused {
		return
	}
	value, _ := lookUp(o["environment"], s.name)
	s.values, s.ended = append(s.values, value), v == admitted
}

func (s *search) inFiles(ctx context.Context) error {
	for _, pattern := range strings.Fields(s.config.value("authorizedkeysfile")) {
		if err := s.readFiles(ctx, pattern, s.inKeyLines); err != nil || s.ended {
			return err
		}
	}
	return nil
}

func (s *search) inKeyLines(text []byte, source verdict) {
	wanted := s.key
	if s.cert != nil {
		wanted = s.cert.SignatureKey
	}
	for line := range bytes.Lines(text) {
		key, _, words, _, err := ssh.ParseAuthorizedKey(line)
		if err != nil || !bytes.Equal(key.Marshal(), wanted.Marshal()) {
			continue
		}
		o := parseOptions(words)
		if o.has("cert-authority") == (s.cert != nil) && (s.cert == nil || s.suitsCertificate(o)) {
			s.consider(o, source)
		}
	}
}

func (s *search) suitsCertificate(o options) bool {
	forced, isForced := s.cert.CriticalOptions["force-command"]
	if isForced && o.has("command") && o["command"][0] != forced {
		return false
	}
	if o.has("principals") {
		return slices.ContainsFunc(strings.Split(o["principals"][0], ","), s.hasPrincipal)
	}
	return len(s.cert.ValidPrincipals) == 0 || s.hasPrincipal(s.login.User.Name)
}

func (s *search) hasPrincipal(name string) bool { return slices.Contains(s.cert.ValidPrincipals, name) }

func (s *search) byCommand(ctx context.Context) error {
	text, err := s.output(ctx, "authorizedkeyscommand")
	s.inKeyLines(text, admitted)
	return err
}

// byTrustedCA covers TrustedUserCAKeys, where the options are on a principal's line.
func (s *search) byTrustedCA(ctx context.Context) error {
	if s.cert == nil || !listsKey(s.config.value("trustedusercakeys"), s.cert.SignatureKey) {
		return nil
	}
	file := s.config.value("authorizedprincipalsfile")
	if file == "" && s.config.value("authorizedprincipalscommand") == "" {
		if s.hasPrincipal(s.login.User.Name) {
			s.consider(options{}, admitted)
		}
		return nil
	}
	if file != "" {
		if err := s.readFiles(ctx, file, s.inPrincipalLines); err != nil || s.ended {
			return err
		}
	}
	text, err := s.output(ctx, "authorizedprincipalscommand")
	s.inPrincipalLines(text, admitted)
	return err
}

// inPrincipalLines stops at the first line with a principal of the certificate:
// if its options then refuse, sshd tries no other.
func (s *search) inPrincipalLines(text []byte, source verdict) {
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		start := strings.LastIndexAny(line, " \t") + 1
		if line == "" || !s.hasPrincipal(line[start:]) {
			continue
		}
		// The library reads options only before a key.
		_, _, words, _, err := ssh.ParseAuthorizedKey(append([]byte(line[:start]), ssh.MarshalAuthorizedKey(s.cert.SignatureKey)...))
		if o := parseOptions(words); err == nil && !o.has(malformed) {
			s.consider(o, source)
			if !o.has(unchecked) {
				return
			}
		}
	}
}

// tokens are what sshd replaces in a command's arguments, and some in a path.
func (s *search) tokens() *strings.Replacer {
	user, ends := s.login.User, strings.Fields(s.login.Connection)
	encode := func(key ssh.PublicKey) string { return base64.StdEncoding.EncodeToString(key.Marshal()) }
	plain := s.key
	if s.cert != nil {
		plain = s.cert.Key
	}
	pairs := []string{
		"%%", "%", "%u", user.Name, "%U", fmt.Sprint(user.UID), "%h", user.Home, "%D", "",
		"%C", strings.Join(slices.Concat(ends[len(ends)/2:], ends[:len(ends)/2]), " "),
		"%t", s.key.Type(), "%k", encode(s.key), "%f", ssh.FingerprintSHA256(plain),
	}
	if c := s.cert; c != nil {
		pairs = append(pairs, "%T", c.SignatureKey.Type(), "%K", encode(c.SignatureKey),
			"%F", ssh.FingerprintSHA256(c.SignatureKey), "%i", c.KeyId, "%s", fmt.Sprint(c.Serial))
	}
	return strings.NewReplacer(pairs...)
}
