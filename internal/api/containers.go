package api

import "macagent/internal/containers"

// The operations by which a container's runtime gets it a label.
const (
	OpContainerPrepare = "container.prepare" // PrepareContainer -> PreparedContainer
	OpContainerEnter   = "container.enter"   // EnterContainer
	OpContainerEngines = "container.engines" // after an engine has been set up
)

// PrepareContainer comes before the runtime creates the container.
type PrepareContainer struct {
	ID     string          `json:"id"`
	Bundle string          `json:"bundle"`
	Logs   containers.Logs `json:"logs"`
}

// PreparedContainer says what the runtime has to do differently.
type PreparedContainer struct {
	// Labelled is false for a container that keeps its engine's label.
	Labelled   bool `json:"labelled"`
	Classified bool `json:"classified"`
	// SharedMemory, if set, is to be mounted in the place of its /dev/shm.
	SharedMemory string `json:"shared_memory,omitempty"`
}

// EnterContainer is what a runtime tells a hook once the container has its mounts.
type EnterContainer struct {
	ID  string `json:"id"`
	PID int    `json:"pid"`
}
