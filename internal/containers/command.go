package containers

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// Command is a command line of runc or crun.
type Command struct {
	Verb, ID string
	Bundle   string // "." unless given
	Process  string // the file that describes what exec is to run

	log     string
	jsonLog bool
}

// globalsWithValues are the options before the verb that take the next word.
var globalsWithValues = []string{"root", "log", "log-format", "log-level", "cgroup-manager", "criu", "rootless"}

// ParseCommand reads what an engine passes, which always ends with the container's id.
func ParseCommand(args []string) Command {
	c := Command{Bundle: "."}
	for i := 0; i < len(args); i++ {
		if !strings.HasPrefix(args[i], "-") {
			if c.Verb == "" {
				c.Verb = args[i]
			} else {
				c.ID = args[i]
			}
			continue
		}
		name, value, joined := strings.Cut(strings.TrimLeft(args[i], "-"), "=")
		takesValue := slices.Contains(globalsWithValues, name) || slices.Contains([]string{"bundle", "b", "process", "p"}, name)
		if !joined && takesValue && i+1 < len(args) {
			i++
			value = args[i]
		}
		switch name {
		case "bundle", "b":
			c.Bundle = value
		case "process", "p":
			c.Process = value
		case "log":
			c.log = strings.TrimPrefix(value, "file:")
		case "log-format":
			c.jsonLog = value == "json"
		}
	}
	return c
}

// LogError puts an error where the engine looks for the runtime's own.
func (c Command) LogError(text string) error {
	if c.log == "" {
		return nil
	}
	if c.jsonLog {
		line, _ := json.Marshal(map[string]any{"level": "error", "msg": text, "time": time.Now()}) // strings and a time
		text = string(line)
	}
	file, err := os.OpenFile(c.log, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = fmt.Fprintln(file, text)
	return err
}
