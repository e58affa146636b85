package event

// Action says what an event is about. It is published as event.action.
type Action string

// The actions, each with the fields that it fills in. The kernel reports the
// first two and the pipeline the last; the agent passes the others to its Audit
// method. A new one also needs a row in [Actions].
const (
	AccessDenied      Action = "access-denied"
	SessionStarted    Action = "session-started"    // Old (the launcher's label), Subject (the new one), Command
	LabelChanged      Action = "label-changed"      // Path, Old, Object (the new label), Recursive, Objects, Lowered
	PolicyApplied     Action = "policy-applied"     // Path (the policy file), Objects (how many changes), Lowered
	ModeChanged       Action = "mode-changed"       // Permissive (the new mode)
	ServiceSet        Action = "service-set"        // Service, Old, Object (its new label), Granted
	ServiceCleared    Action = "service-cleared"    // Service, Old
	ContainerLabelled Action = "container-labelled" // Container, Object (its label), Granted
	DiskAdopted       Action = "disk-adopted"       // Path (the mount), Objects
	ArchiveCreated    Action = "archive-created"    // Path (the archive), Object (its label), Objects, Tree
	ArchiveExtracted  Action = "archive-extracted"  // the same
	Logged            Action = "line-logged"        // Message
	BackupMade        Action = "backup-made"
	BackupRestored    Action = "backup-restored" // Path (the backup)
	AgentStarted      Action = "agent-started"
	AgentUpgraded     Action = "agent-upgraded"
	AgentStopped      Action = "agent-stopped"
	AgentUnloaded     Action = "agent-unloaded"
	QuotaExceeded     Action = "quota-exceeded" // Table, Refusals
	EventsLost        Action = "events-lost"
)

// Traits is what the formats need to know of an action.
type Traits struct {
	// Category and Type are JSON lists of the values that ECS allows.
	Category, Type string
	// Deed is what the process did, with {fields} for the sentence to fill in.
	Deed string
	// Severity is SeverityNotice if zero.
	Severity int
	// Object and Old say which labels mean anything.
	Object, Old bool
}

const (
	configuration = `["configuration"]`
	labelling     = `["configuration","file"]`
	change        = `["change"]`
)

// Actions describes every action.
var Actions = map[Action]Traits{
	AccessDenied:      {Category: `["intrusion_detection","host"]`, Type: `["access","denied"]`, Severity: SeverityWarning, Object: true},
	SessionStarted:    {Category: `["session"]`, Type: `["start"]`, Deed: "started a session from {old}", Severity: SeverityInfo, Old: true},
	LabelChanged:      {Category: labelling, Type: change, Deed: "relabelled {path} from {old} to {object}", Object: true, Old: true},
	PolicyApplied:     {Category: configuration, Type: change, Deed: "applied the policy {path}"},
	ModeChanged:       {Category: configuration, Type: change, Deed: "switched the mode to {mode}", Severity: SeverityWarning},
	ServiceSet:        {Category: configuration, Type: change, Deed: "gave the service {service} the label {object}", Object: true, Old: true},
	ServiceCleared:    {Category: configuration, Type: change, Deed: "took the label {old} from the service {service}", Old: true},
	ContainerLabelled: {Category: configuration, Type: change, Deed: "gave the container {container} the label {object}", Object: true},
	DiskAdopted:       {Category: labelling, Type: change, Deed: "adopted the labels of {path}"},
	ArchiveCreated:    {Category: `["file"]`, Type: `["creation"]`, Deed: "archived {tree} in {path} at {object}", Object: true},
	ArchiveExtracted:  {Category: labelling, Type: `["creation"]`, Deed: "extracted {path} at {object} into {tree}", Object: true},
	Logged:            {Category: `["process"]`, Type: `["info"]`, Deed: "logged: {message}", Severity: SeverityInfo},
	BackupMade:        {Category: configuration, Type: `["access"]`, Deed: "backed up the label database"},
	BackupRestored:    {Category: configuration, Type: change, Deed: "replaced the label database with {path}", Severity: SeverityWarning},
	AgentStarted:      {Category: `["process"]`, Type: `["start"]`, Deed: "started the agent"},
	AgentUpgraded:     {Category: configuration, Type: change, Deed: "upgraded the agent"},
	AgentStopped:      {Category: `["process"]`, Type: `["end"]`, Deed: "stopped the agent; enforcement goes on"},
	AgentUnloaded:     {Category: configuration, Type: `["deletion"]`, Deed: "unloaded the agent; enforcement has ended", Severity: SeverityWarning},
	QuotaExceeded:     {Category: `["host"]`, Type: `["info"]`, Deed: "found no room for {user} in the table of {table}; refusals: {refusals}", Severity: SeverityWarning},
	EventsLost:        {Category: `["host"]`, Type: `["info"]`, Severity: SeverityError},
}

// Traits also serves for an action that a later version left in the spool.
func (a Action) Traits() Traits {
	if traits, known := Actions[a]; known {
		return traits
	}
	return Traits{Category: `["host"]`, Type: `["info"]`, Deed: string(a)}
}
