package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"macagent/test/vm"
)

// lsmDir has a directory for each other LSM that the guest tests can run beside. Its files are
// in the guest as /lsm, and its setup.sh loads a policy before the tests begin.
const lsmDir = "test/lsm"

func otherLSMs() []string {
	scripts, _ := filepath.Glob(lsmDir + "/*/setup.sh") // The pattern is sound.
	var names []string
	for _, script := range scripts {
		names = append(names, filepath.Base(filepath.Dir(script)))
	}
	return names
}

// besideLSM makes a guest boot with the named LSM in front of bpf.
func besideLSM(config vm.Config, name string) (vm.Config, error) {
	dir := filepath.Join(lsmDir, name)
	files, err := os.ReadDir(dir)
	if err != nil {
		return config, fmt.Errorf("no LSM %q in %s, which has: %s", name, lsmDir, strings.Join(otherLSMs(), ", "))
	}
	config.Files = map[string]string{}
	for _, file := range files {
		config.Files["/lsm/"+file.Name()] = filepath.Join(dir, file.Name())
	}
	// AppArmor refuses a path of over 8 kB unless told otherwise, and one test goes deeper.
	config.Cmdline += " apparmor.path_max=16384 lsm=" + name + ",bpf MACAGENT_LSM=" + name
	config.Script = "set -e\ngrep -qw " + vm.Quote(name) + ` /sys/kernel/security/lsm || { echo "the kernel lacks that LSM"; exit 1; }
. /lsm/setup.sh
set +e
` + config.Script
	return config, nil
}
