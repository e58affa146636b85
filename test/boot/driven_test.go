//go:build boot && slow

package boot

import (
	"testing"

	"macagent/test/vm"
)

// driving returns the config with a last step: running one of the tests that test/guest keeps
// under the tag "driven", because they need disks or a power cut from outside.
func driving(t *testing.T, config vm.Config, test string) vm.Config {
	t.Helper()
	binary, err := vm.Build(vm.Selected().Arch(), "driven.test", "test", "-c", "-vet=off", "-tags", "guest,driven", "./test/guest")
	if err != nil {
		t.Fatal(err)
	}
	config.Files = map[string]string{vm.TestsPath: binary}
	config.Script += "\nexec " + vm.TestsPath + " -test.v -test.timeout=0 -test.run='^" + test + "$'"
	return config
}
