package heap

import (
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// An Owner is a test: its goroutine and that goroutine's descendants.
type Owner struct {
	id     uint32
	name   string
	parent *Owner
	open   bool
	blocks int64 // those it owns that a gate would have to look at
	plan   *FailPlan

	since  int64  // the request number when it opened
	mark   uint64 // the quarantine's head then
	serial int64  // the order in which owners opened
	unpin  [2]func()
	onFail atomic.Pointer[func(report string) bool]
}

var (
	nobody     = new(Owner)
	owners     = []*Owner{nobody}
	closed     = map[string][]*Owner{} // reused by name, or fuzzing would use up the ids
	opened     int64
	openOwners int
	openGates  int

	// unclaimed is set by a fault under a gate that had no test to fail.
	unclaimed atomic.Bool
)

// OpenOwner makes the calling goroutine that of the named test. The fail
// function fails the test with a report, and returns false if it is too late.
func OpenOwner(name string, plan *FailPlan, fail func(report string) bool) *Owner {
	mu.Lock()
	defer mu.Unlock()
	parent := nobody
	if openOwners > 0 {
		parent = currentOwner()
	}
	var o *Owner
	if list := closed[name]; len(list) > 0 {
		o, closed[name] = list[len(list)-1], list[:len(list)-1]
	} else if len(owners) < maxOwners {
		o = &Owner{id: uint32(len(owners)), name: name}
		owners = append(owners, o)
	} else {
		panic("dbgheap: too many differently named tests under gates")
	}
	if !parent.open {
		parent = nobody
	}
	if plan == nil {
		plan = parent.plan
	}
	o.parent, o.open, o.plan, o.since, o.mark = parent, true, plan, books.Request, quarantine.head
	opened++
	o.serial = opened
	o.onFail.Store(&fail)
	openOwners++
	openGates++
	adopt(o)
	return o
}

// Close ends the test. Its blocks keep its name.
func (o *Owner) Close() {
	mu.Lock()
	defer mu.Unlock()
	o.open, o.plan = false, nil
	o.onFail.Store(nil)
	for _, unpin := range o.unpin {
		unpin()
	}
	closed[o.name] = append(closed[o.name], o)
	openOwners--
	openGates--
}

// OpenPackageGate makes faults from now on fail the run in place of a panic.
func OpenPackageGate() {
	mu.Lock()
	defer mu.Unlock()
	openGates++
}

// TakeUnclaimed reports whether a fault since the last call had no test to fail.
func TakeUnclaimed() bool { return unclaimed.Swap(false) }

// lineage returns those of o and its ancestors that are still running.
func (o *Owner) lineage() (list []*Owner) {
	for ; o != nil && o != nobody; o = o.enclosing() {
		if o.open {
			list = append(list, o)
		}
	}
	return list
}

// enclosing returns o's parent, unless that Owner has since been reused.
func (o *Owner) enclosing() *Owner {
	if p := o.parent; p != nil && p.serial < o.serial {
		return p
	}
	return nobody
}

func (o *Owner) fail(report string) bool {
	f := o.onFail.Load()
	return f != nil && (*f)(report)
}

// CheckDamage reports damage to those of o's blocks that were freed while it was
// open, and with live set, to the rest as well.
func (o *Owner) CheckDamage(live bool) {
	mu.Lock()
	suspects := quarantine.since(o.mark)
	if live && o.blocks > 0 {
		suspects = blocks(o.since)
	}
	for b := range suspects {
		if b.owner() == o {
			inspect(b, nil, false)
		}
	}
	for e := resting.newest; e != nil && e.restingSince >= o.since; e = e.older {
		if b := e.block(); b.owner() == o {
			inspect(&b, nil, false)
		}
	}
	unlockQuietly()
}

// A FailPlan makes one test's allocations fail.
type FailPlan struct {
	At      int  // which allocation to fail, from 1; 0 for none
	Onwards bool // and all after it

	seen   int
	failed *site.Origin
}

func (p *FailPlan) refuses(o *site.Origin) bool {
	if p.seen++; p.seen == p.At {
		p.failed = o
	}
	return p.seen == p.At || p.Onwards && p.seen > p.At
}

// Outcome returns how many allocations could have failed, and the first that did.
func (p *FailPlan) Outcome() (seen int, failed *site.Origin) {
	mu.Lock()
	defer mu.Unlock()
	return p.seen, p.failed
}
