//go:build guest

package guest

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"syscall"
)

// Action names a function that a Subject can run in a process of its label.
type Action string

// Call is what an action receives. What it prints to the Call becomes the outcome's Output.
type Call struct {
	Args []string
	io.Writer
}

// FD returns the descriptor of the i-th file given to Subject.With.
func (*Call) FD(i int) int { return 3 + i }

// Int returns the i-th argument as a number.
func (c *Call) Int(i int) int {
	n, err := strconv.Atoi(c.Args[i])
	if err != nil {
		panic(err)
	}
	return n
}

var actions = map[Action]func(*Call) error{}

// action registers a function under a name. Call it in a package-level variable's initialiser,
// so that the child process knows it too. An errno in the returned error's chain is kept.
func action(name string, do func(*Call) error) Action {
	if actions[Action(name)] != nil {
		panic("two actions are named " + name)
	}
	actions[Action(name)] = do
	return Action(name)
}

// The wire format is gob because arguments and output need not be valid UTF-8.
type (
	request struct {
		Action Action
		Args   []string
	}
	reply struct {
		Output, Error string
		Errno         syscall.Errno
	}
)

// serveActions answers requests on the standard streams, which `macagent exec` handed over.
func serveActions() {
	requests, replies := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	// The first reply says that the process is running at its label.
	for answer := (reply{}); replies.Encode(answer) == nil; {
		var req request
		if requests.Decode(&req) != nil {
			return
		}
		var output bytes.Buffer
		err := actions[req.Action](&Call{Args: req.Args, Writer: &output})
		answer = reply{Output: output.String()}
		if err != nil {
			answer.Error = err.Error()
			errors.As(err, &answer.Errno)
		}
	}
}

// runAction performs one action for a script or another action: guest.test action NAME ARG...
func runAction(name string, args []string) int {
	do := actions[Action(name)]
	if do == nil {
		fmt.Fprintf(os.Stderr, "no action is named %q\n", name)
		return 2
	}
	if err := do(&Call{Args: args, Writer: os.Stdout}); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

func words(args []any) []string {
	text := make([]string, len(args))
	for i, arg := range args {
		text[i] = fmt.Sprint(arg)
	}
	return text
}
