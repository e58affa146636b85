package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// A system is one boot, with one LSM.
type system struct {
	name, lsm string
	// start runs before the files are made, and returns how many BPF hooks it attached.
	start func() (int, error)
	// columns are measured in this order, and each builds on the set-up of those before it.
	columns []column
}

// A column is one subject on one state of a system.
type column struct {
	name, title string
	setUp       func() error
	// launcher starts the worker. If entitled is set, the worker must be refused the secret file
	// and one started by entitled must be able to read it.
	launcher, entitled string
	// labelStage is set if the column has the scenes.
	labelStage func() error
}

const (
	unconfined      = "exec"
	classifiedLabel = "2:0:0x1"
	asClassified    = "exec macagent exec --label " + classifiedLabel + " --"
	asTopSecret     = "exec macagent exec --label 3:0:0x1 --"
)

// nextExec is a launcher that asks SELinux or AppArmor for a label.
func nextExec(request string) string {
	return "printf '" + request + "' >/proc/self/attr/exec; exec"
}

var systems = []system{
	{"none", "capability", nil, []column{{"none", "no LSM", nil, unconfined, "", nil}}},
	{"selinux", "selinux", startSELinux, []column{
		{"selinux", "SELinux MLS", labelForSELinux, nextExec("u:r:user_t:s2:c0"), nextExec("u:r:user_t:s3:c0"), labelStageForSELinux},
	}},
	{"apparmor", "apparmor", startAppArmor, []column{{"apparmor", "AppArmor", nil, nextExec("exec bench"), unconfined, nil}}},
	{"floor", "bpf", attachFloor, []column{{"floor", "floor", nil, unconfined, "", nil}}},
	{"macagent", "bpf", startAgent, []column{
		{"unlabelled", "unlabelled", nil, unconfined, "", nil},
		{"mixed", "mixed", setLabel("3:0:0x1 " + secretFile), unconfined, asTopSecret, nil},
		{"classified", "classified", classify, asClassified, asTopSecret, labelStage},
		{"million", "1,000,000 records", func() error { return fillRecords(manyRecords) }, asClassified, asTopSecret, nil},
	}},
}

func startSELinux() (int, error) {
	return 0, shell(`mount -t selinuxfs selinuxfs /sys/fs/selinux
		checkpolicy -M -U allow -o /tmp/policy ` + dataDir + `/mls.conf
		dd if=/tmp/policy of=/sys/fs/selinux/load bs=1M
		echo 1 >/sys/fs/selinux/enforce`)
}

func labelForSELinux() error {
	return errors.Join(labelTreeForSELinux(secretFile, "s3:c0"), labelTreeForSELinux(workDir, "s2:c0"))
}

func labelTreeForSELinux(top, level string) error {
	return filepath.WalkDir(top, func(path string, _ os.DirEntry, err error) error {
		return errors.Join(err, unix.Lsetxattr(path, "security.selinux", []byte("u:object_r:file_t:"+level), 0))
	})
}

func startAppArmor() (int, error) {
	return 0, shell("apparmor_parser --skip-cache --add " + dataDir + "/apparmor.profile")
}

func setLabel(arguments ...string) func() error {
	return func() error { return shell("macagent label set " + strings.Join(arguments, " ")) }
}

func classify() error {
	if err := setLabel("-R", classifiedLabel, workDir)(); err != nil {
		return err
	}
	return fillRecords(fewRecords)
}
