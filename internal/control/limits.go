package control

import (
	"fmt"
	"sync"
	"time"
)

// Limits bound what one connection may hold.
type Limits struct {
	// Pools are what the connection counts against while it is open.
	Pools []Pool
	// ReadTimeout is how long the client may take over each message.
	ReadTimeout time.Duration
	// WriteTimeout is how long it may leave the answer unread; 0 is for ever.
	WriteTimeout time.Duration
}

// Pool is a number of connections that some group of callers shares.
type Pool struct {
	Name string // of the group, for the refusal
	Size int
}

func (l Limits) writeDeadline() time.Time {
	if l.WriteTimeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(l.WriteTimeout)
}

// quota counts the open connections of each pool.
type quota struct {
	mu   sync.Mutex
	used map[Pool]int
}

func (q *quota) take(l Limits) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, pool := range l.Pools {
		if q.used[pool] >= pool.Size {
			return fmt.Errorf("the agent is busy: it serves at most %d requests at once for %s", pool.Size, pool.Name)
		}
	}
	if q.used == nil {
		q.used = map[Pool]int{}
	}
	for _, pool := range l.Pools {
		q.used[pool]++
	}
	return nil
}

func (q *quota) release(l Limits) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, pool := range l.Pools {
		if q.used[pool]--; q.used[pool] == 0 {
			delete(q.used, pool)
		}
	}
}
