package registry

import (
	"fmt"
	"slices"
	"time"
)

// maxInterruptions is how many paths Warnings names.
const maxInterruptions = 10

// relabel is a change to a directory that has not been seen to end.
type relabel struct {
	Path      []byte `json:"path"`
	Recursive bool   `json:"recursive,omitempty"`
	// Noticed is when it was found to have stopped short, and zero while it runs.
	Noticed time.Time `json:"noticed,omitzero"`
}

// markUnfinished notes the relabels until the function that it returns is called.
func (r *Registry) markUnfinished(relabels []relabel) (end func(succeeded, applied bool) error, err error) {
	end = func(succeeded, applied bool) error {
		return r.editHistory(func(h *history) { h.endRelabels(succeeded, applied, time.Now()) })
	}
	err = r.editHistory(func(h *history) { h.Unfinished = append(h.Unfinished, relabels...) })
	if err != nil {
		_ = end(false, false) // it failed to be stored, so only the copy in memory needs undoing
	}
	return end, err
}

// endRelabels ends those that are running. One that failed stays on record if it
// changed anything, and one that succeeded clears earlier attempts at the same.
func (h *history) endRelabels(succeeded, applied bool, now time.Time) {
	recursive := map[string]bool{} // of each path that is settled
	for i, running := range h.Unfinished {
		switch path := string(running.Path); {
		case !running.Noticed.IsZero():
		case succeeded:
			recursive[path] = recursive[path] || running.Recursive
		case applied:
			h.Unfinished[i].Noticed = now
		}
	}
	h.Unfinished = slices.DeleteFunc(h.Unfinished, func(old relabel) bool {
		wholeTree, settled := recursive[string(old.Path)]
		return !old.worthTelling(now) || settled && (wholeTree || !old.Recursive)
	})
}

func (r relabel) worthTelling(now time.Time) bool {
	return !r.Noticed.IsZero() && now.Sub(r.Noticed) < warningLife
}

// interruptions returns a warning for each of the latest paths, and one for the rest.
func (h *history) interruptions(now time.Time) (warnings []string) {
	seen := map[string]bool{}
	for _, unfinished := range slices.Backward(h.Unfinished) {
		if path := string(unfinished.Path); unfinished.worthTelling(now) && !seen[path] {
			if seen[path] = true; len(seen) <= maxInterruptions {
				warnings = append(warnings, fmt.Sprintf("relabelling %q was interrupted: run that command again", path))
			}
		}
	}
	if len(seen) > maxInterruptions {
		warnings = append(warnings, fmt.Sprintf("relabelling was interrupted for %d more paths", len(seen)-maxInterruptions))
	}
	return warnings
}
