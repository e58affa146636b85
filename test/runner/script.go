package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/term"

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

func (o options) demoConfig(script string) vm.Config {
	config := o.config(vm.Kernel(o.kernel))
	config.Script = script
	config.Files = map[string]string{
		"/etc/macagent/config.yaml": "scripts/demo/config.yaml",
		"/demo/setup.sh":            "scripts/demo/setup.sh",
		"/demo/play.sh":             "scripts/demo/play.sh",
		"/demo/shell.sh":            "scripts/demo/shell.sh",
	}
	return config
}

// demo plays the tanks-and-aircraft example, and fails if a step does not end as narrated.
func (o options) demo(ctx context.Context) error {
	fmt.Printf("Booting a throwaway guest on Linux %s...\n", o.kernel)
	config := o.demoConfig("exec bash /demo/play.sh")
	config.Output = os.Stdout
	_, err := vm.Run(ctx, config)
	return err
}

// shell leaves the user at a prompt in the demo's guest.
func (o options) shell(ctx context.Context) error {
	fmt.Printf("Booting a throwaway guest on Linux %s...\n", o.kernel)
	columns, rows, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil || columns == 0 {
		columns, rows = 80, 24
	}
	config := o.demoConfig(fmt.Sprintf("stty sane iutf8 rows %d cols %d\nexport TERM=xterm\nexec bash /demo/shell.sh",
		rows, columns))
	config.Timeout = 30 * 24 * time.Hour
	return vm.Interact(ctx, config)
}
