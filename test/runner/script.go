package main

import (
	"context"
	"fmt"
	"os"

	"macagent/test/vm"
)

// script runs a shell script in a guest that has the guest tests' blank disks.
func (o options) script(ctx context.Context, path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("read the script: %w", err)
	}
	config := o.config(vm.Kernel(o.kernel))
	config.Script, config.Output = string(text), os.Stdout
	return o.runWithDisks(ctx, config)
}
