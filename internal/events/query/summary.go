package query

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
	"macagent/internal/labels"
)

const (
	// maxRows bounds each list of a summary, and maxRowText each text in it, so
	// that the whole fits in one message of the control socket.
	maxRows    = 40
	maxRowText = 400
	maxBuckets = 72
)

// Summary is an overview of the trail for a security officer. Its texts are
// escaped for printing.
type Summary struct {
	Host string `json:"host"`
	// Classification dominates that of everything in the events.
	Classification labels.Classification `json:"classification"`

	Denials uint64 `json:"denials"`
	// Allowed is how many of them permissive mode let through, and Probes how many were harmless.
	Allowed uint64 `json:"allowed"`
	Probes  uint64 `json:"probes"`

	// Timeline has a bucket for each Step from the first denial to the last.
	Timeline []Bucket      `json:"timeline"`
	Step     time.Duration `json:"step"`

	// These leave the probes out.
	ByLabels  Ranking `json:"by_labels"`
	ByUser    Ranking `json:"by_user"`
	ByProgram Ranking `json:"by_program"`

	Declassifications Log `json:"declassifications"`
	Losses            Log `json:"losses"`
}

// Bucket is the denials of one period.
type Bucket struct {
	Start   time.Time `json:"start"`
	Denials uint64    `json:"denials"` // other than probes
	Probes  uint64    `json:"probes"`
}

// Ranking is the names with the most denials, and the denials of all the others.
type Ranking struct {
	Rows   []Row  `json:"rows"`
	Others uint64 `json:"others"`
}

// Row is one name of a Ranking.
type Row struct {
	Name  string `json:"name"`
	Count uint64 `json:"count"`
}

// Log is the latest events of a kind, the newest first.
type Log struct {
	Entries []Entry `json:"entries"`
	Total   int     `json:"total"`
}

// Entry is one event of a Log.
type Entry struct {
	Time time.Time `json:"time"`
	User string    `json:"user,omitempty"`
	Text string    `json:"text"`
}

type summarizer struct {
	Summary
	render                      *format.Renderer
	names                       *labels.Names
	buckets                     map[time.Time]Bucket
	first, last                 time.Time
	byLabels, byUser, byProgram map[string]uint64
	maxNames                    int
}

func newSummarizer(source format.Source, maxNames int) *summarizer {
	s := &summarizer{
		Summary: Summary{Step: time.Minute}, render: format.NewRenderer(source), names: source.Names(), maxNames: maxNames,
		buckets: map[time.Time]Bucket{}, byLabels: map[string]uint64{}, byUser: map[string]uint64{}, byProgram: map[string]uint64{},
	}
	s.render.Refresh()
	s.Host = event.Visible(s.render.Host())
	return s
}

// declassifies also knows a change that was recorded before events had the count.
func declassifies(e *event.Event) bool {
	return e.Declassified > 0 || e.Failure == "" && e.Action == event.LabelChanged && !e.Object.Dominates(e.Old.Classification)
}

func (s *summarizer) add(e *event.Event) {
	switch {
	case e.Action == event.AccessDenied:
		s.addDenial(e)
	case e.Action == event.EventsLost:
		s.log(&s.Losses, e)
	case declassifies(e):
		s.log(&s.Declassifications, e)
	default:
		return
	}
	for _, l := range [...]labels.Label{e.Subject.Label, e.Object, e.Old, e.Highest} {
		s.Classification = s.Classification.Join(l.Classification)
	}
}

func (s *summarizer) addDenial(e *event.Event) {
	if s.Denials += e.Count; !e.Failed() {
		s.Allowed += e.Count
	}
	if probeOf(e) != "" {
		s.Probes += e.Count
		s.plot(Bucket{Start: e.Time, Probes: e.Count})
		return
	}
	s.plot(Bucket{Start: e.Time, Denials: e.Count})
	object := hiddenName
	if e.HasObject() {
		object = s.names.Format(e.Object)
	}
	s.count(s.byLabels, &s.ByLabels, s.names.Format(e.Subject.Label)+" → "+object, e)
	s.count(s.byUser, &s.ByUser, whoDid(e), e)
	s.count(s.byProgram, &s.ByProgram, cmp.Or(e.Process.Executable, e.Process.Name, "(no process)"), e)
}

// whoDid prefers the login user, who stays the same through sudo.
func whoDid(e *event.Event) string {
	switch p := &e.Process; {
	case !e.HasProcess():
		return "(no process)"
	case p.LoginUID != event.NoLoginUID:
		return account{p.LoginUser, p.LoginUID}.String()
	default:
		return account{p.User, p.UID}.String()
	}
}

func (s *summarizer) count(counts map[string]uint64, r *Ranking, name string, e *event.Event) {
	name = event.Tail(name, maxRowText)
	if _, known := counts[name]; !known && len(counts) >= s.maxNames {
		r.Others += e.Count
		return
	}
	counts[strings.Clone(name)] += e.Count // or the key would keep the event's batch in memory
}

func (s *summarizer) log(l *Log, e *event.Event) {
	entry := Entry{Time: e.Time, Text: event.Tail(s.render.Message(e), 2*maxRowText)}
	if e.HasProcess() {
		entry.User = event.Tail(event.Visible(whoDid(e)), maxRowText)
	}
	l.Entries, l.Total = slices.Insert(l.Entries[:min(len(l.Entries), maxRows-1)], 0, entry), l.Total+1
}

// plot adds to the timeline, whose step grows to keep the buckets few.
func (s *summarizer) plot(b Bucket) {
	if len(s.buckets) == 0 || b.Start.Before(s.first) {
		s.first = b.Start
	}
	if b.Start.After(s.last) {
		s.last = b.Start
	}
	for s.last.Truncate(s.Step).Sub(s.first.Truncate(s.Step))/s.Step >= maxBuckets {
		s.Step = widerStep(s.Step)
		narrow := s.buckets
		s.buckets = map[time.Time]Bucket{}
		for _, old := range narrow {
			s.fill(old)
		}
	}
	s.fill(b)
}

func (s *summarizer) fill(b Bucket) {
	start := b.Start.UTC().Truncate(s.Step)
	s.buckets[start] = Bucket{start, s.buckets[start].Denials + b.Denials, s.buckets[start].Probes + b.Probes}
}

// widerStep returns a multiple of step, so that no bucket has to be split.
func widerStep(step time.Duration) time.Duration {
	const day = 24 * time.Hour
	for _, wider := range []time.Duration{5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, day, 7 * day} {
		if wider > step {
			return wider
		}
	}
	return 2 * step
}

func (s *summarizer) finish() *Summary {
	for start := s.first.UTC().Truncate(s.Step); len(s.buckets) > 0 && !start.After(s.last); start = start.Add(s.Step) {
		s.Timeline = append(s.Timeline, Bucket{start, s.buckets[start].Denials, s.buckets[start].Probes})
	}
	rank(&s.ByLabels, s.byLabels)
	rank(&s.ByUser, s.byUser)
	rank(&s.ByProgram, s.byProgram)
	return &s.Summary
}

func rank(r *Ranking, counts map[string]uint64) {
	names := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
	for i, name := range names {
		if i < maxRows {
			r.Rows = append(r.Rows, Row{event.Tail(event.Visible(name), maxRowText), counts[name]})
		} else {
			r.Others += counts[name]
		}
	}
}
