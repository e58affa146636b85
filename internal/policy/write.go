package policy

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"unicode/utf8"

	"macagent/internal/labels"
)

// Writer writes a policy file one path at a time, since there may be millions.
// Errors are kept for Close.
type Writer struct {
	out      *bufio.Writer
	names    *labels.Names // nil until WriteHead, for numeric labels
	hasPaths bool
}

// NewWriter returns a Writer on w.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriter(w)} }

// WriteHead writes the names and clearances. Later labels use those names.
func (w *Writer) WriteHead(names *labels.Names, clearances map[string]Clearance) {
	w.names = names
	defined := names.Definitions()
	writeNames(w, "levels", defined.Levels, "%d")
	writeNames(w, "categories", defined.Categories, "%#x")
	writeNames(w, "integrity", defined.Integrity, "%d")
	w.section("clearances", len(clearances))
	for _, user := range slices.Sorted(maps.Keys(clearances)) {
		c := clearances[user]
		w.printf("  %s:\n    levels: %s\n    categories: %s\n    integrity: %s\n    privileges: %s\n    default: %s\n",
			scalar(user), scalar(c.levels(names)), scalar(names.FormatCategories(c.Categories)),
			scalar(names.FormatIntegrity(c.Integrity)), c.Privileges, scalar(names.Format(c.Default)))
	}
}

// WritePath writes one entry of paths. The list is in brackets so that a file
// that was cut short does not parse: a tree without the exceptions that follow
// it would lower their labels.
func (w *Writer) WritePath(p Path) {
	if !w.hasPaths {
		w.printf("paths: [\n")
		w.hasPaths = true
	}
	label := p.Label.String()
	if w.names != nil {
		label = w.names.Format(p.Label)
	}
	w.printf("  {path: %s, label: %s", scalar(string(p.Path)), scalar(label))
	if keep := p.Keep.String(); keep != "" {
		w.printf(", keep: [%s]", keep)
	}
	if p.Recursive {
		w.printf(", recursive: true")
	}
	if p.Optional {
		w.printf(", optional: true")
	}
	w.printf("},\n")
}

// Close finishes the file and returns the first error in writing it.
func (w *Writer) Close() error {
	if w.hasPaths {
		w.printf("  ]\n")
	} else {
		w.printf("paths: []\n")
	}
	return w.out.Flush()
}

func writeNames[T cmp.Ordered](w *Writer, key string, set map[string]T, numberFormat string) {
	w.section(key, len(set))
	for _, name := range slices.SortedFunc(maps.Keys(set), func(a, b string) int { return cmp.Compare(set[a], set[b]) }) {
		w.printf("  %s: "+numberFormat+"\n", scalar(name), set[name])
	}
}

func (w *Writer) section(key string, entries int) {
	if entries == 0 {
		w.printf("%s: {}\n", key)
	} else {
		w.printf("%s:\n", key)
	}
}

func (w *Writer) printf(format string, args ...any) { _, _ = fmt.Fprintf(w.out, format, args...) }

// scalar quotes any bytes. For valid UTF-8, Go's escapes are a subset of YAML's.
func scalar(text string) string {
	if !utf8.ValidString(text) {
		return "!!binary " + base64.StdEncoding.EncodeToString([]byte(text))
	}
	return strconv.Quote(text)
}
