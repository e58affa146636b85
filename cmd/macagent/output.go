package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mattn/go-runewidth"
	"github.com/spf13/cobra"

	"macagent/internal/control"
)

// style holds the flags that listings share.
type style struct{ numeric, json bool }

func (s *style) addJSON(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&s.json, "json", false, "print JSON, one object a line")
}

func (s *style) addFlags(cmd *cobra.Command) {
	s.addJSON(cmd)
	cmd.Flags().BoolVarP(&s.numeric, "numeric", "n", false, "print labels as numbers")
}

// printer buffers a command's output and keeps the first error for the end.
type printer struct{ out *bufio.Writer }

// printing runs a command that writes to standard output, and fails if the
// output could not be written.
func printing(run func(cmd *cobra.Command, args []string, p printer) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		p := printer{bufio.NewWriter(cmd.OutOrStdout())}
		err := run(cmd, args, p)
		if flushErr := p.out.Flush(); flushErr != nil && (err == nil || errors.Is(err, errReported)) {
			return flushErr
		}
		return err
	}
}

func (p printer) printf(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format, args...) }

func (p printer) json(v any) {
	line, err := json.Marshal(v)
	if err != nil {
		panic(err) // every type printed is plain data
	}
	// JSON leaves DEL, C1 controls and the like as they are; a terminal does not.
	for _, r := range string(line) {
		if r <= 0xffff && !unicode.IsGraphic(r) {
			p.printf(`\u%04x`, r)
		} else {
			_, _ = p.out.WriteRune(r)
		}
	}
	p.printf("\n")
}

// table prints rows in columns that line up on a terminal. align has an r for
// each column that is set to the right; the last is never padded.
func (p printer) table(align string, rows [][]string) {
	// Cyrillic is of ambiguous width, and the library's default for that
	// depends on the locale. Terminals give it one cell.
	width := (&runewidth.Condition{StrictEmojiNeutral: true}).StringWidth
	widths := make([]int, len(align))
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			widths[i] = max(widths[i], width(cell))
		}
	}
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			if padding := strings.Repeat(" ", widths[i]-width(cell)); align[i] == 'r' {
				p.printf("%s%s  ", padding, cell)
			} else {
				p.printf("%s%s  ", cell, padding)
			}
		}
		p.printf("%s\n", row[len(row)-1])
	}
}

// pathJSON is a path in JSON, which cannot hold every one as text.
type pathJSON struct {
	Path  string `json:"path"`
	Bytes []byte `json:"path_base64,omitempty"`
}

func newPathJSON(path control.Name) pathJSON {
	if utf8.ValidString(string(path)) {
		return pathJSON{Path: string(path)}
	}
	return pathJSON{string(path), []byte(path)}
}

// complain writes one message to standard error.
func complain(cmd *cobra.Command, message any) {
	_, _ = io.WriteString(cmd.ErrOrStderr(), "macagent: "+printable(fmt.Sprint(message))+"\n")
}

// printable escapes all that a terminal would act on, except line ends and tabs.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || r == '\t' || unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// plural returns a count with its noun.
func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}
