package registry

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	historyDocument = "history"
	maxGaps         = 32
	// leastRoom is more records than the programs keep in reserve, so that the
	// warning comes before a small map refuses any.
	leastRoom = 320
	// warningLife is how long Warnings goes on mentioning a gap or an unfinished relabel.
	warningLife = 7 * 24 * time.Hour
)

// history is what the administrator may need to be told after a crash.
type history struct {
	// Boot is the id of the boot in which the agent last ran, and Began is
	// when it first did in that boot.
	Boot  string    `json:"boot"`
	Began time.Time `json:"began"`
	// Complete says that every record of that boot was stored.
	Complete bool `json:"complete"`
	// Gaps are the boots that ended with records unstored, for all we know.
	Gaps []gap `json:"gaps,omitempty"`
	// Unfinished holds each relabel that has begun and not ended.
	Unfinished []relabel `json:"unfinished,omitempty"`
}

type gap struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

func (r *Registry) openHistory() error {
	data, err := r.Document(historyDocument)
	if err != nil {
		return err
	}
	if data != nil {
		if err := json.Unmarshal(data, &r.history); err != nil {
			return fmt.Errorf("read the label database's history: %w", err)
		}
	}
	boot, err := bootID()
	if err != nil {
		return err
	}
	// A full disk must not keep enforcement from starting.
	if err := r.editHistory(func(h *history) { h.begin(boot, time.Now(), len(r.filesystems) > 0) }); err != nil {
		r.trouble = err
	}
	return nil
}

func (h *history) begin(boot string, now time.Time, labelled bool) {
	if h.Boot != boot {
		if h.Boot != "" && !h.Complete && labelled {
			h.Gaps = append(h.Gaps, gap{From: h.Began, To: now})
		}
		if len(h.Gaps) > maxGaps {
			h.Gaps[1].From = h.Gaps[0].From
			h.Gaps = h.Gaps[1:]
		}
		h.Boot, h.Began = boot, now
	}
	h.Complete = false
	// Their week of warnings starts now, however long the host was down.
	for i, unfinished := range h.Unfinished {
		if unfinished.Noticed.IsZero() {
			h.Unfinished[i].Noticed = now
		}
	}
}

func (r *Registry) editHistory(edit func(*history)) error {
	r.historyMu.Lock()
	edit(&r.history)
	data, err := json.Marshal(r.history)
	r.historyMu.Unlock()
	if err == nil {
		err = r.PutDocument(historyDocument, data)
	}
	if err != nil {
		return fmt.Errorf("write the label database: %w", err)
	}
	return nil
}

// notice adds a warning that lasts until the agent stops, or later ones crowd it out.
func (r *Registry) notice(warning string) {
	r.historyMu.Lock()
	defer r.historyMu.Unlock()
	r.notices = append(r.notices[max(0, len(r.notices)-maxInterruptions+1):], warning)
}

// Warnings returns what an administrator should know and do, a sentence each.
func (r *Registry) Warnings() []string {
	warnings := r.diskWarnings()
	r.historyMu.Lock()
	defer r.historyMu.Unlock()
	warnings = append(warnings, r.notices...)
	if r.trouble != nil {
		warnings = append(warnings, r.trouble.Error())
	}
	if gaps := r.history.Gaps; len(gaps) > 0 && time.Since(gaps[len(gaps)-1].To) < warningLife {
		warnings = append(warnings, fmt.Sprintf(
			"before %s the host went down without the agent having stored its last labels, so files made just before "+
				"may carry their directory's higher label: list them with `macagent label get -R --uncertain DIR` and set their labels",
			gaps[len(gaps)-1].To.Format(time.RFC3339)))
	}
	warnings = append(warnings, r.history.interruptions(time.Now())...)
	if stats := r.maps.Stats(); stats.MaxRecords-stats.Records < max(stats.MaxRecords/10, leastRoom) {
		warnings = append(warnings, fmt.Sprintf("the label map holds %d of %d records: raise max_records and reboot",
			stats.Records, stats.MaxRecords))
	}
	return warnings
}

// Uncertain reports whether the object may have lost its record in a crash, and
// so carry its directory's label instead of its own lower one, or is only known
// by an upper bound. Setting its label settles it.
func (r *Registry) Uncertain(fd int) (bool, error) {
	object, err := r.maps.Inspect(fd)
	if err != nil || object.Unsure || object.Recorded || object.Kind != maps.Durable {
		return object.Unsure, err
	}
	if labels.RecordsEveryEntry(object.Parent) || !labels.RecordsNewEntries(object.Parent) {
		return labels.RecordsEveryEntry(object.Parent), nil
	}
	var stat unix.Statx_t
	if err := unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_BTIME|unix.STATX_CTIME, &stat); err != nil {
		return false, err
	}
	r.historyMu.Lock()
	defer r.historyMu.Unlock()
	return slices.ContainsFunc(r.history.Gaps, func(g gap) bool { return g.holds(stat.Btime) || g.holds(stat.Ctime) }), nil
}

func (g gap) holds(stamp unix.StatxTimestamp) bool {
	return stamp.Sec >= g.From.Unix() && stamp.Sec <= g.To.Unix()
}
