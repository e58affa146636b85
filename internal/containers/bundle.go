// Package containers knows how Podman, Docker and their runtimes lay a container
// out: its bundle, layers, volumes, logs and cgroup. It decides no label.
package containers

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/opencontainers/runtime-spec/specs-go"
)

// The annotations by which a container asks for a subject.
const (
	annotationPrefix     = "macagent."
	LabelAnnotation      = annotationPrefix + "label"
	PrivilegesAnnotation = annotationPrefix + "privileges"
)

const (
	configName = "config.json"
	maxConfig  = 16 << 20
	shmPath    = "/dev/shm"
)

var engineID = regexp.MustCompile(`^[0-9a-f]{64}$`)

// IsID reports whether id is that of an engine's container, as a step of a build is not.
func IsID(id string) bool { return engineID.MatchString(id) }

// Bundle is the part of a container's configuration that bears on its label.
type Bundle struct {
	Dir         string            `json:"-"`
	Annotations map[string]string `json:"annotations"`
	Root        specs.Root        `json:"root"`
	Mounts      []specs.Mount     `json:"mounts"`
	Linux       struct {
		CgroupsPath string `json:"cgroupsPath"`
	} `json:"linux"`
}

func readJSON(path string, v any) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := json.NewDecoder(io.LimitReader(file, maxConfig)).Decode(v); err != nil {
		return fmt.Errorf("%s is not JSON of up to %d MiB: %w", path, maxConfig>>20, err)
	}
	return nil
}

// ReadBundle reads the configuration in an absolute directory.
func ReadBundle(dir string) (*Bundle, error) {
	b := &Bundle{Dir: dir}
	if err := readJSON(filepath.Join(dir, configName), b); err != nil {
		return nil, err
	}
	if !filepath.IsAbs(b.Root.Path) {
		b.Root.Path = filepath.Join(dir, b.Root.Path)
	}
	return b, nil
}

// Asks reports whether any annotation is meant for macagent.
func (b *Bundle) Asks() bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(b.Annotations)), isOurs)
}

func isOurs(key string) bool { return strings.HasPrefix(strings.ToLower(key), annotationPrefix) }

// Asked returns the label and the privileges as they were typed. A slip is an
// error, since passing it over would start the container unlabelled.
func (b *Bundle) Asked() (label, privileges string, _ error) {
	for _, key := range slices.Sorted(maps.Keys(b.Annotations)) {
		if isOurs(key) && key != LabelAnnotation && key != PrivilegesAnnotation {
			return "", "", fmt.Errorf("there is no annotation %.100q, only %s and %s", key, LabelAnnotation, PrivilegesAnnotation)
		}
	}
	if label = b.Annotations[LabelAnnotation]; strings.TrimSpace(label) == "" {
		return "", "", errors.New("the annotation " + LabelAnnotation + " is missing or empty")
	}
	return label, b.Annotations[PrivilegesAnnotation], nil
}

func isBind(m specs.Mount) bool {
	return m.Type == "bind" || slices.Contains(m.Options, "bind") || slices.Contains(m.Options, "rbind")
}

// SharedMemory returns the directory that the engine has made for /dev/shm, and
// that a pod's containers share. It is "" if the runtime makes one, or if it is the host's.
func (b *Bundle) SharedMemory() string {
	for _, m := range b.Mounts {
		if m.Destination == shmPath && isBind(m) && (strings.HasSuffix(m.Source, "/userdata/shm") || strings.HasSuffix(m.Source, "/mounts/shm")) {
			return m.Source
		}
	}
	return ""
}

// Tmpfs returns where the runtime mounts a filesystem in memory for the container to write.
func (b *Bundle) Tmpfs() (paths []string) {
	for _, m := range b.Mounts {
		if m.Type == "tmpfs" && !isBind(m) && !slices.Contains(m.Options, "ro") {
			paths = append(paths, filepath.Join("/", m.Destination))
		}
	}
	return paths
}

// Rewrite makes a hook the first that the runtime calls, and mounts shm on
// /dev/shm unless it is "". All else stays as the engine wrote it.
func (b *Bundle) Rewrite(hook specs.Hook, shm string) error {
	path := filepath.Join(b.Dir, configName)
	var config map[string]json.RawMessage
	if err := readJSON(path, &config); err != nil {
		return err
	}
	var hooks specs.Hooks
	var mounts []map[string]any
	for key, into := range map[string]any{"hooks": &hooks, "mounts": &mounts} {
		if config[key] != nil {
			if err := json.Unmarshal(config[key], into); err != nil {
				return fmt.Errorf("%s: %s: %w", path, key, err)
			}
		}
	}
	hooks.CreateRuntime = slices.Insert(hooks.CreateRuntime, 0, hook)
	for _, mount := range mounts {
		if shm != "" && mount["destination"] == shmPath {
			mount["source"] = shm
		}
	}
	// What was read as JSON can be written as JSON.
	config["hooks"], _ = json.Marshal(hooks)
	config["mounts"], _ = json.Marshal(mounts)
	text, _ := json.Marshal(config)
	if err := os.WriteFile(path+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
