package containers

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	dockerHome = "/var/lib/docker"
	// dockerDropIn is written by `macagent-setup docker`.
	dockerDropIn = "/etc/systemd/system/containerd.service.d/macagent.conf"
)

// DockersRuntimeDirs hold the pipes that carry every container's streams, and the sockets that control it.
var DockersRuntimeDirs = []string{"/run/docker", "/run/containerd"}

// DockerIsSetUp reports whether the administrator has let Docker start containers at a label.
func DockerIsSetUp() bool {
	_, err := os.Stat(dockerDropIn)
	return err == nil
}

// dockerDir returns where Docker keeps a container's settings and logs, or "".
func dockerDir(b *Bundle, id string) string {
	homes := []string{filepath.Join(b.Root.Path, "../../.."), dockerHome}
	for _, m := range b.Mounts {
		if home, _, found := strings.Cut(m.Source, "/containers/"+id+"/"); found {
			homes = append(homes, home)
		}
	}
	for _, home := range homes {
		dir := filepath.Join(home, "containers", id)
		if _, err := os.Stat(filepath.Join(dir, "hostconfig.json")); err == nil {
			return dir
		}
	}
	return ""
}

func dockerLogs(dir, id string) (Logs, error) {
	logs := Logs{Docker: dir}
	var host struct{ LogConfig struct{ Type string } }
	if err := readJSON(filepath.Join(dir, "hostconfig.json"), &host); err != nil {
		return logs, err
	}
	switch driver := host.LogConfig.Type; driver {
	case "none":
	case "json-file":
		logs.Files = []string{filepath.Join(dir, id+"-json.log")}
	case "local":
		logs.Dir = filepath.Join(dir, "local-logs")
	default:
		return logs, fmt.Errorf("the log driver %.100q cannot keep a label; use --log-driver json-file, local or none", driver)
	}
	return logs, nil
}

// isDockersHealthCheck goes by the command, since the runtime is told nothing else.
func isDockersHealthCheck(dir, processFile string) (bool, error) {
	var container struct {
		Config struct{ Healthcheck struct{ Test []string } }
	}
	if err := readJSON(filepath.Join(dir, "config.v2.json"), &container); err != nil {
		return false, err
	}
	test := container.Config.Healthcheck.Test // its kind, and then what follows any shell
	if len(test) < 2 {
		return false, nil
	}
	var process struct{ Args []string }
	if err := readJSON(processFile, &process); err != nil {
		return false, err
	}
	return slices.Equal(process.Args[max(0, len(process.Args)-len(test[1:])):], test[1:]), nil
}
