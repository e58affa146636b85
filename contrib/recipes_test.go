package contrib_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"
	"go.yaml.in/yaml/v3"

	"macagent/contrib"
	"macagent/internal/config"
	"macagent/internal/events"
	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/sink"
	"macagent/internal/labels"
)

func recipe(t *testing.T, name string) string {
	t.Helper()
	text, err := contrib.Files.ReadFile(name)
	eventtest.Must(t, err)
	return string(text)
}

// deliver passes events through a real pipeline to one sink.
func deliver(t *testing.T, to sink.Config, list ...event.Event) {
	t.Helper()
	pipeline, err := events.Open(events.Options{
		Config: events.Config{Sinks: []sink.Config{to}}, StateDir: t.TempDir(), Version: "1", Log: logrus.StandardLogger(),
		Names: func() *labels.Names { return eventtest.ExampleNames },
	})
	eventtest.Must(t, err)
	for _, e := range list {
		pipeline.Audit(e)
	}
	eventtest.Must(t, pipeline.Close())
}

func TestVectorReadsWhatThePackageWrites(t *testing.T) {
	text := recipe(t, "vector/macagent.yaml")
	var vector struct {
		Sources    map[string]struct{ Include []string }
		Transforms map[string]struct{ Source string }
		Sinks      map[string]struct{ Bulk struct{ Index string } }
	}
	eventtest.Must(t, yaml.Unmarshal([]byte(text), &vector))

	// The recipe's comment has the change to the config that it needs.
	advised := filepath.Join(t.TempDir(), "config.yaml")
	eventtest.Must(t, os.WriteFile(advised, []byte(regexp.MustCompile(`events: \{.*`).FindString(text)), 0o600))
	var log sink.Config
	for _, path := range []string{"../packaging/config.yaml", advised} {
		loaded, err := config.Load(path)
		eventtest.Must(t, err)
		log = loaded.Events.Sinks[0]
		for _, file := range []string{log.Path, log.Path + ".1"} {
			if matched, _ := filepath.Match(vector.Sources["macagent_file"].Include[0], file); !matched {
				t.Errorf("Vector does not read %s of %s", file, path)
			}
		}
	}
	if log.Group != "vector" {
		t.Errorf("the log's group is %q", log.Group)
	}

	log.Path, log.Group = filepath.Join(t.TempDir(), "log"), ""
	deliver(t, log, eventtest.ExampleDenial())
	line, err := os.ReadFile(log.Path)
	eventtest.Must(t, err)
	id := regexp.MustCompile(`\._id = \.(\S+)`).FindStringSubmatch(vector.Transforms["macagent"].Source)
	if id == nil || eventtest.Flatten(t, line)[id[1]] == nil {
		t.Errorf("Vector takes the id from %q, which is not in %s", id, line)
	}

	patterns := eventtest.Flatten(t, []byte(recipe(t, "elasticsearch/macagent.json")))["index_patterns"].([]any)
	index := vector.Sinks["macagent_elasticsearch"].Bulk.Index
	if matched, _ := filepath.Match(patterns[0].(string), index); !matched {
		t.Errorf("the template is for %v, and Vector writes to %q", patterns, index)
	}
}

func TestEveryAlertHasATest(t *testing.T) {
	tests := recipe(t, "prometheus/macagent_test.yml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(recipe(t, "prometheus/macagent.yml"), -1) {
		if !strings.Contains(tests, "alertname: "+alert[1]+"\n") {
			t.Errorf("%s is never seen to fire", alert[1])
		}
	}
}
