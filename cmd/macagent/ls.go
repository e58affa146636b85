package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
)

// unknown stands for what the caller may not see.
const unknown = "?"

func init() { register(newLsCommand) }

func newLsCommand() *cobra.Command {
	var s style
	var args api.Lookup
	cmd := &cobra.Command{
		Use:   "ls [-a] [-d] [-n] [PATH...]",
		Short: "List files with their labels",
		Long: `List files as "ls -l" does, with their labels.

What this process may not stat is shown as "?". With chmac, labels are always shown.`,
		RunE: printing(func(cmd *cobra.Command, paths []string, p printer) error {
			if len(paths) == 0 {
				paths = []string{"."}
			}
			args.Follow = !args.Directory
			l := lister{printer: p, style: s, headings: len(paths) > 1, users: nameCache{}, groups: nameCache{}}
			defer l.flush()
			return lookUp(cmd, api.OpList, args, paths, l.add)
		}),
	}
	s.addFlags(cmd)
	cmd.Flags().BoolVarP(&args.All, "all", "a", false, "list names that begin with a dot too")
	cmd.Flags().BoolVarP(&args.Directory, "directory", "d", false, "list a directory or symbolic link itself")
	cmd.Flags().BoolP("long", "l", true, "accepted out of habit; the listing is always long")
	return cmd
}

// lister prints a table for each directory, and for each run of other paths.
type lister struct {
	printer
	style         style
	headings      bool
	users, groups nameCache

	in      control.Name
	rows    [][]string
	printed bool
}

func (l *lister) add(e api.Entry) {
	if l.style.json {
		l.json(newEntryJSON(e))
		return
	}
	if e.In != l.in {
		l.flush()
		l.in = e.In
	}
	row := []string{unknown, unknown, unknown, unknown, unknown, unknown, unknown, e.Path.String()}
	if e.Label != nil {
		row[4] = e.Label.Show(l.style.numeric)
	}
	if stat := e.Stat; stat != nil {
		row[0], row[1] = modeString(stat.Mode), strconv.Itoa(int(stat.Links))
		row[2], row[3] = l.users.user(stat.UID), l.groups.group(stat.GID)
		row[5], row[6] = strconv.FormatUint(stat.Size, 10), time.Unix(stat.Modified, 0).Format("2006-01-02 15:04")
		if stat.Target != "" {
			row[7] += " -> " + stat.Target.String()
		}
	}
	l.rows = append(l.rows, row)
}

func (l *lister) flush() {
	if len(l.rows) == 0 {
		return
	}
	if l.printed {
		l.printf("\n")
	}
	if l.headings && l.in != "" {
		l.printf("%s:\n", l.in)
	}
	l.table("lrlllrl", l.rows)
	l.rows, l.printed = nil, true
}

var typeLetters = map[uint16]byte{
	unix.S_IFDIR: 'd', unix.S_IFLNK: 'l', unix.S_IFCHR: 'c', unix.S_IFBLK: 'b', unix.S_IFIFO: 'p', unix.S_IFSOCK: 's',
}

// modeString writes a mode as ls does, which fs.FileMode does not.
func modeString(mode uint16) string {
	text := []byte("-rwxrwxrwx")
	if letter, found := typeLetters[mode&unix.S_IFMT]; found {
		text[0] = letter
	}
	for i := range 9 {
		if mode&(0o400>>i) == 0 {
			text[1+i] = '-'
		}
	}
	for i, letters := range []string{"sS", "sS", "tT"} {
		switch at := 3 + 3*i; {
		case mode&(unix.S_ISUID>>i) == 0:
		case text[at] == 'x':
			text[at] = letters[0]
		default:
			text[at] = letters[1]
		}
	}
	return string(text)
}

type entryJSON struct {
	pathJSON
	*api.Label
	*statJSON
}

type statJSON struct {
	Mode     string `json:"mode"`
	Links    uint32 `json:"links"`
	UID      uint32 `json:"uid"`
	GID      uint32 `json:"gid"`
	Size     uint64 `json:"size"`
	Modified string `json:"modified"`
	Target   string `json:"target,omitempty"`
}

func newEntryJSON(e api.Entry) entryJSON {
	name := e.Path
	if e.In != "" {
		name = control.Name(strings.TrimSuffix(string(e.In), "/")) + "/" + name
	}
	out := entryJSON{pathJSON: newPathJSON(name), Label: e.Label}
	if s := e.Stat; s != nil {
		modified := time.Unix(s.Modified, 0).UTC().Format(time.RFC3339)
		out.statJSON = &statJSON{modeString(s.Mode), s.Links, s.UID, s.GID, s.Size, modified, string(s.Target)}
	}
	return out
}
