// Package agent wires the loader, the registry, the event pipeline and the
// control socket into the daemon.
package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/events"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/loader"
	"macagent/internal/maps"
	"macagent/internal/network"
	"macagent/internal/registry"
	"macagent/internal/service"
	"macagent/internal/store"
)

// loadingGCPercent trades memory for speed while the programs are prepared,
// which makes little but garbage.
const loadingGCPercent = 300

// Options are the flags of `macagent run`.
type Options struct {
	Config     *config.Config
	ConfigPath string // empty for the default
	StateDir   string
	EventsFile string
	Mode       string // overrides the configuration's, if set
	Version    string
	Log        logrus.FieldLogger
}

type agent struct {
	Options
	maps     *maps.Maps
	registry *registry.Registry
	network  *network.Manager
	events   *events.Pipeline
	service  *service.Service

	stop           context.CancelFunc
	unloaded       bool
	kernelWarnings []string
}

// Run starts or resumes enforcement and serves requests until ctx ends or the
// programs are unloaded. Enforcement goes on after it returns. If it fails,
// whatever was enforcing before still is.
func Run(ctx context.Context, options Options) (err error) {
	a := &agent{Options: options}
	if a.Log == nil {
		a.Log = logrus.StandardLogger()
	}
	if a.StateDir == "" {
		a.StateDir = config.DefaultStateDir
	}
	if a.Mode == "" {
		a.Mode = a.Config.Mode
	}
	ctx, a.stop = context.WithCancel(ctx)
	defer a.stop()

	gcPercent := debug.SetGCPercent(loadingGCPercent)
	programs, err := loader.Probe()
	if err != nil {
		return err
	}
	// A policy holds a descriptor for each path, and a walk one for each level.
	// If the limit cannot be raised, they fail with EMFILE and change nothing.
	_ = syscall.Setrlimit(unix.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 1 << 20, Max: 1 << 20})
	lock, err := lockOutOthers()
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := os.MkdirAll(a.StateDir, 0o700); err != nil {
		return err
	}
	db, err := store.Open(a.StateDir)
	if err != nil {
		return err
	}
	defer db.Close()

	// What a failed first start has pinned would bind the next to its configuration.
	wasLoaded := loader.Loaded()
	defer func() {
		if err != nil && !wasLoaded && a.maps != nil && !loader.Loaded() {
			err = errors.Join(err, loader.Unload())
		}
	}()
	if err := programs.OpenMaps(a.Config.Sizes); err != nil {
		return err
	}
	a.maps, a.kernelWarnings = programs.Maps, programs.Warnings
	if err := a.open(db, programs); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.events.Close()) }()

	// In an upgrade the old programs' tasks must not wait for the new to be loaded.
	stopStoring, err := a.registry.StoreAwaited(ctx, a.service.JudgeStray)
	if err != nil {
		return err
	}
	defer stopStoring()

	defer a.network.Stop()
	outcome, err := a.enforce(ctx, programs)
	debug.SetGCPercent(gcPercent)
	if err != nil {
		return err
	}
	return a.serve(ctx, outcome)
}

// lockOutOthers takes a lock that lasts as long as the process.
func lockOutOthers() (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(lockPath), 0o755); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(lockPath, os.O_RDWR|os.O_CREATE, 0o600)
	if errors.Is(err, unix.EACCES) {
		return nil, fmt.Errorf("%w: the agent must run at 0:High:0", err)
	} else if err != nil {
		return nil, err
	}
	if unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return nil, errors.Join(errors.New("another macagent is already running: stop it first"), lock.Close())
	}
	return lock, nil
}

// open prepares all that can fail on bad input, before any program is touched.
func (a *agent) open(db *store.Store, programs *loader.Loader) (err error) {
	if err := a.maps.Configure(a.Config.MaxIntegrity, a.Config.SystemLabel); err != nil {
		return err
	}
	a.maps.SuspendFilter()
	if a.registry, err = registry.Open(db, a.maps); err != nil {
		return err
	}
	if !loader.Loaded() {
		if err := a.loadCharges(); err != nil {
			a.Log.Warnf("some stored records count against nobody's share: %v", err)
		}
	}
	a.network = network.New(a.maps, loader.Filters, loader.PinDir, a.Log)
	a.service, err = service.New(service.Deps{
		Network:  a.network,
		Maps:     a.maps,
		Registry: a.registry,
		Config:   a.Config,
		Log:      a.Log,
		Audit:    func(e event.Event) { a.events.Audit(e) },
		Attached: programs.Attached,
		Unload:   a.unload,
		Applied:  a.publish,
		Version:  a.Version,
		Warnings: a.kernelWarnings,

		Launching: func(pid uint32, subject labels.Subject, command string) { a.events.Launching(pid, subject, command) },
	})
	if err != nil {
		return err
	}
	a.events, err = events.Open(events.Options{
		Config:     a.Config.Events,
		StateDir:   a.StateDir,
		EventsFile: a.EventsFile,
		Version:    a.Version,
		Names:      a.service.Names,
		Log:        a.Log,
		Locate:     a.service.Locate,
	})
	if err == nil {
		a.service.ShowEvents(a.events.Trail())
	}
	return err
}

// enforce attaches the programs and proves that they run.
func (a *agent) enforce(ctx context.Context, programs *loader.Loader) (loader.Outcome, error) {
	outcome, err := programs.Attach()
	if err != nil {
		return 0, err
	}
	if err = a.maps.BecomeAgent(); err == nil {
		err = a.maps.Live()
	}
	if err != nil {
		err = fmt.Errorf("the hooks are attached but do not run: %w; check that bpf is in the kernel's lsm= list", err)
	} else {
		a.maps.SetPermissive(a.Mode == config.Permissive)
		err = a.meetDisks(ctx)
	}
	if err == nil {
		err = a.network.Start(ctx, a.service.Policy().Peers)
	}
	if err != nil {
		a.network.Stop()
		if outcome == loader.FirstLoad {
			err = errors.Join(err, loader.Unload())
		}
		return 0, err
	}
	a.maps.Arm()
	if a.Config.SystemLabel != (labels.Label{Integrity: a.Config.MaxIntegrity}) {
		a.Log.Warnf("system_label is %s: only a process started at 0:High:0 can restart or unload the agent", a.Config.SystemLabel)
	}
	return outcome, nil
}

func (a *agent) serve(ctx context.Context, outcome loader.Outcome) error {
	listener, err := control.Listen(control.SocketPath)
	if err != nil {
		return err
	}
	defer listener.Close()
	guards := &guardian{maps: a.maps}
	defer guards.release()
	if err := a.guardOwnFiles(guards); err != nil {
		return err
	}

	serveSessionLog, err := a.openSessionLog(guards)
	if err != nil {
		return err
	}

	started := event.Event{Action: event.AgentStarted, Subject: a.subject(), Permissive: a.maps.Permissive()}
	if outcome == loader.Upgraded {
		started.Action = event.AgentUpgraded
	}
	a.events.Audit(started)

	// These outlive the socket, so that what its last requests did is reported.
	background, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	var eventsErr error
	workers.Go(func() { a.registry.Run(background) })
	workers.Go(func() { a.service.TendContainers(background) })
	workers.Go(func() { serveSessionLog(background) })
	sharesTended := make(chan struct{})
	go func() {
		defer close(sharesTended)
		a.tendShares(ctx)
	}()
	workers.Go(func() {
		eventsErr = a.events.Run(background, a.maps)
		a.stop()
	})

	for _, warning := range append(a.registry.Warnings(), a.kernelWarnings...) {
		a.Log.Warn(warning)
	}
	a.Log.WithField("mode", a.Mode).WithField("records", a.maps.Stats().Records).Info("the hooks are live")
	if err = a.ready(ctx, outcome); err == nil {
		workers.Go(debug.FreeOSMemory) // what loading took; the boot need not wait for this
		err = a.service.Serve(ctx, listener)
	}

	a.stop()
	<-sharesTended
	if !a.unloaded {
		a.events.Audit(event.Event{Action: event.AgentStopped, Subject: a.subject(), Permissive: a.maps.Permissive()})
		a.Log.Info("stopping; the kernel goes on enforcing")
	}
	stopBackground()
	workers.Wait()
	return errors.Join(err, eventsErr, a.registry.Close(a.unloaded || hostIsShuttingDown()))
}

func (a *agent) subject() labels.Subject {
	return labels.Subject{Label: labels.Label{Integrity: a.Config.MaxIntegrity}}
}

// unload stores the last records and ends enforcement.
func (a *agent) unload() error {
	if err := a.registry.SaveAll(); err != nil {
		return fmt.Errorf("labels would be lost: %w", err)
	}
	a.maps.Disarm()
	if err := maps.FlushEvents(); err != nil {
		a.Log.WithError(err).Warn("the last second's folded denials go unreported")
	}
	a.network.Stop()
	if err := loader.Unload(); err != nil {
		a.maps.Arm()
		return errors.Join(err, a.network.Start(context.Background(), a.service.Policy().Peers))
	}
	a.unloaded = true
	a.stop()
	return nil
}

func hostIsShuttingDown() bool {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	state, _ := exec.CommandContext(ctx, "systemctl", "is-system-running").Output() // it fails for every state but one
	return strings.TrimSpace(string(state)) == "stopping"
}
