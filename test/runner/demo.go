package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"time"

	"golang.org/x/term"

	"macagent/test/vm"
)

// turnMarker is what over_to of scripts/demo/common.sh prints.
const turnMarker = "Over to the "

func (o options) demoConfig(script string) vm.Config {
	config := o.config(vm.Kernel(o.kernel))
	config.Script = script
	config.Files = map[string]string{
		"/etc/macagent/config.yaml": "scripts/demo/config.yaml",
		"/demo/server.c":            "contrib/multilevel/server.c",
	}
	for _, name := range []string{"common.sh", "setup.sh", "play.sh", "depot.sh", "shell.sh", "peers.yaml"} {
		config.Files[path.Join("/demo", name)] = path.Join("scripts/demo", name)
	}
	return config
}

// demo plays the tanks-and-aircraft example, and fails if a step does not end as narrated.
func (o options) demo(ctx context.Context) (err error) {
	fmt.Printf("Booting two throwaway guests on Linux %s...\n", o.kernel)
	near, far, err := vm.NewCable()
	if err != nil {
		return err
	}
	boot := func(script string, plug *vm.Plug) (*vm.Guest, error) {
		config := o.demoConfig("exec bash /demo/" + script)
		config.Output, config.Plug = os.Stdout, plug
		return vm.Boot(ctx, config)
	}
	works, err := boot("play.sh", near)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, works.PowerCut()) }()
	depot, err := boot("depot.sh", far)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, depot.PowerCut()) }()

	// A guest's output is shown only as it is read, so the second can get ready meanwhile.
	for turn, guest := range []*vm.Guest{works, depot, works, depot} {
		if turn >= 2 {
			err = guest.Send("")
		}
		if err == nil {
			_, err = guest.Expect(turnMarker)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(depot.Send(""), depot.Wait(), works.Send(""), works.Wait())
}

// shell leaves the user at a prompt in the demo's first guest.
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
