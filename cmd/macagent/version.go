package main

import (
	_ "embed" // for the commit
	"fmt"
	"runtime/debug"
	"time"
)

// archivedCommit is the commit's time and hash once `git archive` has filled them in.
//
//go:embed commit.txt
var archivedCommit string

func init() {
	if info, ok := debug.ReadBuildInfo(); ok && version == "dev" {
		version = versionOf(archivedCommit, info.Settings)
	}
}

// versionOf gives a plain build the version that scripts/version.sh gives a package. The archive
// comes first, since it may have been unpacked inside some other repository.
func versionOf(archived string, settings []debug.BuildSetting) string {
	format := func(when time.Time, hash string) string {
		return fmt.Sprintf("0.1.%s+g%.7s", when.UTC().Format("20060102150405"), hash)
	}
	var seconds int64
	var hash string
	if _, err := fmt.Sscan(archived, &seconds, &hash); err == nil {
		return format(time.Unix(seconds, 0), hash)
	}
	vcs := map[string]string{}
	for _, setting := range settings {
		vcs[setting.Key] = setting.Value
	}
	when, err := time.Parse(time.RFC3339, vcs["vcs.time"])
	switch {
	case err != nil:
		return "0.1.0+unknown" // built with -buildvcs=false, or from a bare copy
	case vcs["vcs.modified"] == "true":
		return format(when, vcs["vcs.revision"]) + ".dirty"
	}
	return format(when, vcs["vcs.revision"])
}
