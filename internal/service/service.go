// Package service answers the requests of the control socket.
//
// The agent is exempt from the kernel's checks, so each handler must make them
// itself, by the label that the kernel recorded when the caller connected.
package service

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"macagent/internal/api"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/network"
	"macagent/internal/policy"
	"macagent/internal/registry"
	"macagent/internal/resolve"
)

// Root with a say over labels has connections of its own, so that no flood
// locks out a login or the administrator.
const (
	privilegedConnections = 512
	ordinaryConnections   = 256
	connectionsPerCaller  = 32

	readTimeout  = 30 * time.Second
	writeTimeout = 10 * time.Minute // the client may be waiting for a pager
)

// Deps is what the service needs from the agent.
type Deps struct {
	Maps     *maps.Maps
	Registry *registry.Registry
	Network  *network.Manager
	Config   *config.Config
	Log      logrus.FieldLogger
	Audit    func(event.Event)
	// Attached returns nil while every program is where it was attached.
	Attached func() error
	// Launching names the command of a session that is about to start.
	Launching func(pid uint32, subject labels.Subject, command string)
	// Unload ends enforcement and makes the agent exit.
	Unload  func() error
	Version string
	// Warnings are about the kernel, and status always shows them.
	Warnings []string
	// Applied, if set, is told of each newly applied policy.
	Applied func(*policy.Policy)
}

// Caller is who made a request.
type Caller struct {
	maps.Caller
	user resolve.User
}

// Handler serves one operation.
type Handler = control.Handler[Caller]

// Service is the agent's side of the control socket.
type Service struct {
	deps   Deps
	server control.Server[Caller]

	applied    atomic.Pointer[applied]
	applying   sync.Mutex
	containers containerState
	switching  sync.Mutex // keeps the events of mode switches in order
}

// New returns a service with the policy that was applied last.
func New(deps Deps) (*Service, error) {
	s := &Service{deps: deps}
	s.server.Identify, s.server.Log, s.server.Handlers = s.identify, deps.Log, s.routes()
	s.handleServices()
	s.handleContainers()
	if err := s.loadPolicy(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Service) routes() map[string]Handler {
	return map[string]Handler{
		api.OpStatus:     s.status,
		api.OpMode:       s.switchMode,
		api.OpUnload:     s.unload,
		api.OpBackup:     s.backup,
		api.OpID:         s.id,
		api.OpLaunch:     s.launch,
		api.OpProcesses:  s.processes,
		api.OpLabelSet:   s.setLabel,
		api.OpLabelEdit:  s.setLabel,
		api.OpPolicyEdit: s.apply,
		api.OpAdopt:      s.adopt,
		api.OpLabelGet:   s.getLabels,
		api.OpList:       s.list,
		api.OpExplain:    s.explain,
		api.OpApply:      s.apply,
		api.OpLogin:      s.login,
		api.OpClearance:  s.clearance,
		api.OpPasswd:     s.passwd,
		api.OpExport:     s.export,

		api.OpArchiveCreate:  s.createArchive,
		api.OpArchiveExtract: s.extractArchive,
		api.OpExplainAddress: s.explainAddress,
		api.OpImportAstra:    s.importAstra,
	}
}

// Handle adds an operation. It must be called before Serve.
func (s *Service) Handle(op string, handler Handler) { s.server.Handlers[op] = handler }

// Serve answers requests until ctx ends.
func (s *Service) Serve(ctx context.Context, listener net.Listener) error {
	return s.server.Serve(ctx, listener)
}

func (s *Service) identify(connFD int) (Caller, control.Limits, error) {
	limits := control.Limits{ReadTimeout: readTimeout, WriteTimeout: writeTimeout}
	peer, err := s.deps.Maps.Peer(connFD)
	if err != nil {
		return Caller{}, limits, err
	}
	caller := Caller{Caller: peer}
	if caller.user, err = resolve.PeerUser(connFD); err != nil {
		return Caller{}, limits, err
	}
	if caller.user.UID == 0 && caller.Privileges&(labels.Chmac|labels.Setmac) != 0 {
		limits.Pools = []control.Pool{{Name: "administrators", Size: privilegedConnections}}
	} else {
		limits.Pools = []control.Pool{
			{Name: fmt.Sprintf("uid %d at %s", caller.user.UID, caller.Label), Size: connectionsPerCaller},
			{Name: fmt.Sprint("uid ", caller.user.UID), Size: 2 * connectionsPerCaller},
			{Name: fmt.Sprint("callers at ", caller.Label), Size: 2 * connectionsPerCaller},
			{Name: "unprivileged callers", Size: ordinaryConnections},
		}
	}
	return caller, limits, nil
}

func (s *Service) show(l labels.Label) api.Label {
	return api.Label{Numeric: l, Text: s.Names().Format(l)}
}
