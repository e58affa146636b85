package sessionlog

import (
	"bufio"
	"slices"
	"strings"
	"testing"
	"time"

	"macagent/internal/maps"
)

func TestEveryLineIsTextUnderItsRealSender(t *testing.T) {
	long := strings.Repeat("x", maxLine)
	lines := bufio.NewScanner(strings.NewReader("<85>Mar  4 15:30:00 sudo: one\x00<13>two\nuid=0 \x1b[2J\xff\n" + long + "rest"))
	lines.Split(splitLines)
	var got []string
	for lines.Scan() {
		got = append(got, format(time.Unix(0, 0).UTC(), maps.Caller{UID: 7, PID: 9}, withoutHeader(lines.Text())))
	}
	var want []string
	for _, text := range []string{"sudo: one", "two", `"uid=0 \x1b[2J\xff"`, long, "rest"} {
		want = append(want, "1970-01-01T00:00:00Z uid=7 pid=9 "+text+"\n")
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %.100q, want %.100q", got, want)
	}
}
