package maps

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// tableNames are those of enum table, as status, events and metrics show them.
var tableNames = [bpfTableTABLES]string{
	bpfTableTABLE_THREADS: "threads",
	bpfTableTABLE_OBJECTS: "objects",
	bpfTableTABLE_RECORDS: "records",
	bpfTableTABLE_OWNERS:  "owners",
	bpfTableTABLE_CLASSES: "classifications",
}

// largestShown is how many of a table's accounts Tables lists.
const largestShown = 5

// Account is one user at one label.
type Account struct {
	UID   uint32
	Label labels.Label
}

// Holding is what an account has of a table, and the most that it may have now.
// Limit is zero for root at the system label, which has no share to keep to.
type Holding struct {
	Account
	Entries, Limit int
}

// Table is the state of one table that all subjects share.
type Table struct {
	Name           string
	Entries, Limit int
	// Wanted is above Limit if the pinned map is smaller than the configuration asks.
	Wanted  int
	Largest []Holding
}

// Refusal stands for the times that an account was refused room in a table.
type Refusal struct {
	Account
	Table string
	Count uint64
	// Of the process that was refused last.
	PID, LoginUID uint32
	Name          string
}

func (m *Maps) openShares() error {
	if m.shares.Seed == 0 {
		m.shares.Seed = rand.Uint64() | 1
	}
	for table, limit := range [bpfTableTABLES]int{
		bpfTableTABLE_THREADS: min(m.sizes.Threads, m.maxEntries(bpfMapTasks)),
		bpfTableTABLE_OBJECTS: min(m.sizes.Objects, m.maxEntries(bpfMapNotes)/2),
		bpfTableTABLE_RECORDS: m.finalCapacity(),
		bpfTableTABLE_OWNERS:  m.maxEntries(bpfMapOwners),
		bpfTableTABLE_CLASSES: len(m.shared.Classes),
	} {
		atomic.StoreInt64(&m.shares.Tables[table].Limit, int64(limit))
	}
	return m.openCharges()
}

func (m *Maps) maxEntries(name string) int { return int(m.byName[name].MaxEntries()) }

// who is the twin of who_in in bpf/label/share.h.
func who(scope bpfScope, uid, word uint32) uint64 {
	if scope == bpfScopeSCOPE_LABEL {
		uid = 0
	}
	if scope == bpfScopeSCOPE_USER {
		word = 0
	}
	return uint64(uid)<<32 | uint64(scope+1)<<bpfWordTOP_SHIFT | uint64(word&uint32(bpfWordLABEL_MASK))
}

func isAccount(who uint64) bool {
	return uint32(who)>>bpfWordTOP_SHIFT == uint32(bpfScopeSCOPE_ACCOUNT)+1
}

func (m *Maps) account(who uint64) Account {
	return Account{UID: uint32(who >> 32), Label: m.DecodeLabel(uint32(who) & uint32(bpfWordLABEL_MASK))}
}

// holderOf is the twin of holder_of in bpf/label/share.h.
func (m *Maps) holderOf(who uint64) uint16 {
	hash := (m.shares.Seed ^ who) * 0x9e3779b97f4a7c15
	lightest := ^uint64(0)
	for probe := range uint32(bpfLimitHOLDER_PROBES) {
		index := (uint32(hash^hash>>32) + probe) % uint32(len(m.shares.Holders))
		holder := &m.shares.Holders[index]
		if atomic.LoadUint64(&holder.Who) == who {
			return uint16(index)
		}
		var load uint64
		for table := range holder.Held {
			load += uint64(uint32(atomic.LoadInt32(&holder.Held[table])) + atomic.LoadUint32(&holder.Refused[table]))
		}
		lightest = min(lightest, load<<32|uint64(index))
	}
	if lightest < uint64(len(m.shares.Holders)) {
		atomic.StoreUint64(&m.shares.Holders[lightest].Who, who)
	}
	return uint16(lightest)
}

func (m *Maps) entriesIn(table bpfTable) int {
	switch room := &m.shares.Tables[table]; table {
	case bpfTableTABLE_RECORDS:
		return m.recordCount()
	case bpfTableTABLE_CLASSES:
		return int(atomic.LoadUint32(&m.shared.Settings.Classes))
	default:
		return int(atomic.LoadInt64(&room.Charged) + atomic.LoadInt64(&room.Inherited))
	}
}

// shareOf returns the most that an account with so many entries may have: a
// third of the room that the others leave.
func (m *Maps) shareOf(table bpfTable, held int) int {
	limit := int(atomic.LoadInt64(&m.shares.Tables[table].Limit))
	room := limit - int(bpfLimitAGENT_RESERVE) - limit/int(bpfLimitSYSTEM_PART) - m.entriesIn(table)
	return max(1, (room+held+2)/3)
}

// Tables returns how full each table is, and who holds most of it.
func (m *Maps) Tables() []Table {
	tables := make([]Table, bpfTableTABLES)
	for table := range bpfTableTABLES {
		tables[table] = Table{
			Name: tableNames[table], Entries: m.entriesIn(table),
			Limit: int(atomic.LoadInt64(&m.shares.Tables[table].Limit)), Largest: m.largest(table),
		}
	}
	tables[bpfTableTABLE_THREADS].Wanted = m.sizes.Threads
	tables[bpfTableTABLE_OBJECTS].Wanted = m.sizes.Objects
	tables[bpfTableTABLE_RECORDS].Wanted = m.sizes.Records
	for _, name := range []string{bpfMapFilesystems, bpfMapGuards} { // only the trusted add to these
		table := Table{Name: name, Limit: m.maxEntries(name)}
		eachKey(m.byName[name], func([]byte) { table.Entries++ })
		tables = append(tables, table)
	}
	return tables
}

func (m *Maps) largest(table bpfTable) []Holding {
	held := map[uint64]int{} // an account may have moved to another slot
	for i := range m.shares.Holders {
		holder := &m.shares.Holders[i]
		if entries, who := atomic.LoadInt32(&holder.Held[table]), atomic.LoadUint64(&holder.Who); entries > 0 && isAccount(who) {
			held[who] += int(entries)
		}
	}
	root := who(bpfScopeSCOPE_ACCOUNT, 0, m.shared.Settings.System)
	var holdings []Holding
	for who, entries := range held {
		holding := Holding{Account: m.account(who), Entries: entries}
		if who != root {
			holding.Limit = m.shareOf(table, entries)
		}
		holdings = append(holdings, holding)
	}
	slices.SortFunc(holdings, func(a, b Holding) int { return cmp.Or(b.Entries-a.Entries, cmp.Compare(a.UID, b.UID)) })
	return holdings[:min(len(holdings), largestShown)]
}

// eachKey may miss or repeat keys of a map that is changing, but ends.
func eachKey(table *ebpf.Map, visit func(key []byte)) {
	var previous any
	for range table.MaxEntries() {
		key, _ := table.NextKeyBytes(previous) // a failure only cuts a count short
		if key == nil {
			return
		}
		visit(key)
		previous = key
	}
}

// TakeRefusals returns the refusals since it was last called, by this agent or
// an earlier one.
func (m *Maps) TakeRefusals() (refusals []Refusal) {
	total := atomic.LoadUint64(&m.shares.Refusals)
	if m.refusalsSeen.Swap(total) == total {
		return nil
	}
	for i := range m.shares.Holders {
		holder := &m.shares.Holders[i]
		for table, name := range tableNames {
			if atomic.LoadUint32(&holder.Refused[table]) == 0 {
				continue
			}
			refusal := Refusal{
				Account: m.account(atomic.LoadUint64(&holder.Who)), Table: name,
				PID: holder.Pid, LoginUID: holder.Loginuid, Name: unix.ByteSliceToString(holder.Comm[:]),
			}
			refusal.Count = uint64(atomic.SwapUint32(&holder.Refused[table], 0)) // which frees the slot
			refusals = append(refusals, refusal)
		}
	}
	return refusals
}

// SweepOwners has the programs forget the owners of what has been freed.
func (m *Maps) SweepOwners() error {
	if m.entriesIn(bpfTableTABLE_OWNERS) == 0 {
		return nil
	}
	if err := call(bpfCallCALL_SWEEP_OWNERS, 0); err != nil && !errors.Is(err, ErrNotLoaded) {
		return fmt.Errorf("sweep the table of owners: %w", err)
	}
	return nil
}

// EncodeSession is EncodeSubject for a launcher that acts for a login. A new
// classification counts against the login's user, since a clearance can span
// more of them than the table holds.
func (m *Maps) EncodeSession(subject labels.Subject, launcher Caller) (uint32, error) {
	const table, noLogin = bpfTableTABLE_CLASSES, ^uint32(0)
	m.classMu.Lock()
	_, known := m.classIDs[subject.Classification]
	m.classMu.Unlock()
	uid := launcher.LoginUID
	if uid == noLogin {
		uid = launcher.UID
	}
	if known || uid == 0 && launcher.System {
		return m.EncodeSubject(subject)
	}
	launcherWord, err := m.EncodeLabel(launcher.Label)
	if err != nil {
		return 0, err
	}
	account := &m.shares.Holders[m.holderOf(who(bpfScopeSCOPE_ACCOUNT, uid, launcherWord))]
	if held := int(atomic.LoadInt32(&account.Held[table])); held >= m.shareOf(table, held) {
		account.Pid, account.Loginuid, account.Comm = launcher.PID, launcher.LoginUID, [len(account.Comm)]uint8{}
		atomic.AddUint32(&account.Refused[table], 1)
		atomic.AddUint64(&m.shares.Refusals, 1)
		return 0, fmt.Errorf("%w: uid %d has brought %d into use since the boot, which is its share; choose one that is in use",
			ErrTooManyClasses, uid, held)
	}
	atomic.AddInt32(&account.Held[table], 1)
	return m.EncodeSubject(subject)
}
