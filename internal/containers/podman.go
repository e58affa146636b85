package containers

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// conmon holds a Podman container's streams, and starts its runtime.
const conmon = "conmon"

func conmonLogs(pid int, args []string) (logs Logs, _ error) {
	for i := 0; i+1 < len(args) && args[i] != "--exit-command"; i++ {
		if args[i] != "-l" && args[i] != "--log-path" {
			continue
		}
		switch driver, path, _ := strings.Cut(args[i+1], ":"); {
		case driver == "journald":
			logs.Journal = uint32(pid)
		case driver == "k8s-file" && filepath.IsAbs(path):
			logs.Files = append(logs.Files, path, path+".tmp") // the second, when the first is full
		case !slices.Contains([]string{"none", "null", "off", "passthrough"}, driver):
			return logs, fmt.Errorf("the log driver %.100q cannot keep a label; use --log-driver k8s-file or none", args[i+1])
		}
	}
	return logs, nil
}

// isPodmansHealthCheck asks who holds the other end of conmon's socket, since conmon has left its parent.
func isPodmansHealthCheck(pid int) (bool, error) {
	if processName(pid) != conmon {
		return false, nil
	}
	environment, err := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
	_, rest, _ := strings.Cut("\x00"+string(environment), "\x00_OCI_SYNCPIPE=")
	text, _, _ := strings.Cut(rest, "\x00")
	number, numberErr := strconv.Atoi(text)
	if err := errors.Join(err, numberErr); err != nil {
		return false, err
	}
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return false, err
	}
	defer unix.Close(process)
	socket, err := unix.PidfdGetfd(process, number, 0)
	if err != nil {
		return false, err
	}
	defer unix.Close(socket)
	peer, err := unix.GetsockoptUcred(socket, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return false, err
	}
	return runsHealthCheck(commandLine(int(peer.Pid))), nil
}

func runsHealthCheck(podman []string) bool {
	at := slices.Index(podman, "healthcheck")
	return at > 0 && at+1 < len(podman) && podman[at+1] == "run" && !slices.Contains(podman[:at], "exec")
}

// CheckImage refuses an annotation that the image has too. Podman before 4.5
// copies an image's annotations to the container.
func (b *Bundle) CheckImage(id string) error {
	store := filepath.Dir(filepath.Dir(b.Dir)) // from DRIVER-containers/ID/userdata
	driver, isPodman := strings.CutSuffix(store, "-containers")
	if !isPodman {
		return nil
	}
	for _, list := range []string{"containers.json", "volatile-containers.json"} {
		var all []struct{ ID, Image string }
		if err := readJSON(filepath.Join(store, list), &all); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, container := range all {
			if container.ID == id && container.Image != "" {
				return b.checkManifest(filepath.Join(driver+"-images", container.Image))
			}
		}
	}
	return nil
}

// checkManifest reads them all: an image can have one for each of its digests.
func (b *Bundle) checkManifest(imageDir string) error {
	entries, err := os.ReadDir(imageDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // it is in another store
	}
	for _, entry := range entries {
		var manifest struct{ Annotations map[string]string }
		if readJSON(filepath.Join(imageDir, entry.Name()), &manifest) != nil {
			continue // a signature
		}
		for key, value := range manifest.Annotations {
			if asked, found := b.Annotations[key]; found && isOurs(key) && asked == value {
				return fmt.Errorf("its image has the same annotation %.100q, and an image cannot choose a label; if you chose it, spell the value another way", key)
			}
		}
	}
	return err
}
