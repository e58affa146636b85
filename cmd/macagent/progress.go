package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

const (
	barWidth    = 30
	markerWidth = 6
)

// progressBar shows a change going through a tree. The tree's size is not known
// without a second walk, so the marker moves to and fro until the end.
type progressBar struct {
	out     io.Writer // nil unless it is a terminal
	objects int
	frames  int
}

func newProgressBar(out io.Writer) *progressBar {
	if file, ok := out.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		out = nil
	}
	return &progressBar{out: out}
}

func (b *progressBar) advance(objects int) {
	const travel = barWidth - markerWidth
	offset := b.frames % (2 * travel)
	b.objects = objects
	b.draw(strings.Repeat(" ", min(offset, 2*travel-offset))+strings.Repeat("=", markerWidth), "")
}

// finish leaves a full bar behind.
func (b *progressBar) finish() { b.draw(strings.Repeat("=", barWidth), "\n") }

// erase makes room for other output.
func (b *progressBar) erase() {
	if b.out != nil && b.frames > 0 {
		_, _ = fmt.Fprint(b.out, "\r\x1b[K")
		b.frames = 0
	}
}

func (b *progressBar) draw(bar, end string) {
	if b.out != nil {
		_, _ = fmt.Fprintf(b.out, "\r[%-*s] %s\x1b[K%s", barWidth, bar, plural(b.objects, "object"), end)
		b.frames++
	}
}
