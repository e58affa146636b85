package sshd

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
)

// verdict is what sshd makes of a line. Of two, the lower holds.
type verdict int

const (
	refused verdict = iota
	// doubtful depends on sshd's version or build, or on a check not repeated here.
	doubtful
	admitted
)

// options are those of one line, by lower-case name and without their quotes.
type options map[string][]string

// Marks among the options, under names that no option can have.
const (
	malformed = "!malformed"
	unchecked = "!unchecked"
)

var (
	flagOption    = regexp.MustCompile(`^(restrict|cert-authority|(no-)?((port|agent|x11)-forwarding|(touch|verify)-required|pty|user-rc))$`)
	plainEndpoint = regexp.MustCompile(`^(([\w.*-]+|\[[\w:.]+\]):)(\*|[1-9]\d{0,3}|[1-5]\d{4})$`)
	setting       = regexp.MustCompile(`^\w+=`)
)

func (o options) has(name string) bool { return len(o[name]) > 0 }

func parseOptions(words []string) options {
	o := options{}
	for _, word := range words {
		name, quoted, hasValue := strings.Cut(word, "=")
		name = strings.ToLower(name)
		value := strings.ReplaceAll(strings.TrimSuffix(strings.TrimPrefix(quoted, `"`), `"`), `\"`, `"`)
		mark := ""
		switch {
		case !hasValue && flagOption.MatchString(name):
		case hasValue && (len(quoted) < 2 || quoted[0] != '"' || !strings.HasSuffix(quoted, `"`)):
			mark = malformed
		case hasValue && slices.Contains([]string{"command", "principals", "from"}, name):
			if o.has(name) {
				mark = malformed
			}
		case hasValue && name == "environment":
			if !setting.MatchString(value) {
				mark = malformed
			}
		case hasValue && name == "expiry-time":
		case (name == "permitopen" || name == "permitlisten") && plainEndpoint.MatchString(value):
		default:
			mark = unchecked
		}
		if mark != "" {
			name = mark
		}
		o[name] = append(o[name], value)
	}
	return o
}

// admit follows sshd's auth_authorise_keyopts().
func (o options) admit(l Login) verdict {
	if o.has(malformed) || o.has("principals") && !o.has("cert-authority") ||
		o.has("from") && !comesFrom(l, o["from"][0]) {
		return refused
	}
	v := admitted
	if o.has(unchecked) {
		v = doubtful
	}
	for _, text := range o["expiry-time"] {
		v = min(v, unlessExpired(text, time.Now()))
	}
	return v
}

// unlessExpired doubts a time that has just passed, since sshd looked earlier,
// and a local one within an hour, since its versions differ on summer time.
func unlessExpired(text string, now time.Time) verdict {
	digits := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(text), "Z"), "UTC")
	zone, margin := time.UTC, 2*time.Minute
	if digits == text {
		zone, margin = time.Local, margin+time.Hour
	}
	for _, layout := range []string{"20060102", "200601021504", "20060102150405"} {
		if end, err := time.ParseInLocation(layout, digits, zone); err == nil {
			switch left := end.Sub(now); {
			case left < -margin:
				return refused
			case left > margin:
				return admitted
			}
		}
	}
	return doubtful
}

// comesFrom follows sshd's match_host_and_ip(): some pattern must match, and no
// negated one.
func comesFrom(l Login, patterns string) bool {
	host, _, _ := strings.Cut(l.address(), "%")
	address, _ := netip.ParseAddr(host) // an invalid one is in no network
	found := false
	for pattern := range strings.SplitSeq(patterns, ",") {
		pattern, negated := strings.CutPrefix(strings.ToLower(pattern), "!")
		matches := matchesWildcards(l.address(), pattern) || matchesWildcards(strings.ToLower(l.Host), pattern)
		if one, err := netip.ParseAddr(pattern); err == nil {
			matches = one == address
		} else if start, _, isNetwork := strings.Cut(pattern, "/"); isNetwork {
			network, err := netip.ParsePrefix(pattern)
			if _, startErr := netip.ParseAddr(start); startErr == nil && (err != nil || network != network.Masked()) {
				return false
			}
			matches = network.Contains(address)
		}
		if pattern == "" || matches && negated {
			return false
		}
		found = found || matches
	}
	return found
}

func matchesWildcards(text, pattern string) bool {
	expression := strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(pattern))
	matches, err := regexp.MatchString("^"+expression+"$", text)
	return err == nil && matches
}
