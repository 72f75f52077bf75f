package ledger

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

// An Owner is a test: its goroutine and that goroutine's descendants. Owners are
// reused by name, or fuzzing would use up the ids; the name never changes.
type Owner struct {
	Name   string
	id     uint32
	blocks atomic.Int64 // those of its blocks that a gate would have to look at
	onFail atomic.Pointer[func(report string) bool]

	// Since is the request number, and Epoch that of the Owners, when it opened.
	Since int64
	Epoch uint32

	// Guarded by the Owners' lock:
	parent *Owner
	open   bool
	plan   *FailPlan
	tag    unsafe.Pointer
	unpin  [2]func()
}

// ID returns the id that records store. The owner of blocks that belong to no test has id 0.
func (o *Owner) ID() uint32 { return o.id }

// Fail fails the test with a report, and returns false if it is too late for that.
func (o *Owner) Fail(report string) bool {
	f := o.onFail.Load()
	return f != nil && (*f)(report)
}

// Owners is the set of tests that own blocks, or once did.
type Owners struct {
	byID  atomic.Pointer[[]*Owner]
	open  atomic.Int32
	plans atomic.Int32  // the open ones that have a FailPlan
	epoch atomic.Uint32 // goes up whenever one opens or closes

	mu     sync.Mutex
	nobody *Owner
	closed map[string][]*Owner
	lineage
	watcher TagWatcher
}

// A TagWatcher is told, when an owner opens or closes, whose the goroutines with its
// tag are from now on. When it opens, the call is made on its goroutine.
type TagWatcher func(of uint32, tag unsafe.Pointer, blame uint32, opens bool)

func (s *Owners) init() {
	s.nobody, s.closed = new(Owner), map[string][]*Owner{}
	s.byID.Store(&[]*Owner{s.nobody})
}

// ByID returns the owner that a record names.
func (s *Owners) ByID(id uint32) *Owner { return (*s.byID.Load())[id] }

// Epoch returns a number that goes up whenever a test opens or closes.
func (s *Owners) Epoch() uint32 { return s.epoch.Load() }

// Watch sets the one TagWatcher.
func (s *Owners) Watch(w TagWatcher) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watcher = w
}

// Open makes the calling goroutine that of the named test. The fail function
// fails the test with a report, and returns false if it is too late.
func (l *Ledger) Open(name string, plan *FailPlan, fail func(report string) bool) *Owner {
	since, s := l.Totals().Request, &l.Owners
	s.mu.Lock()
	defer s.mu.Unlock()
	parent := s.current()
	if !parent.open {
		parent = s.nobody
	}
	o := s.named(name)
	o.parent, o.open, o.plan, o.Since, o.Epoch = parent, true, cmp.Or(plan, parent.plan), since, s.epoch.Add(1)
	o.onFail.Store(&fail)
	if s.open.Add(1); o.plan != nil {
		s.plans.Add(1)
	}
	s.adopt(o)
	s.announce(o, o)
	return o
}

func (s *Owners) named(name string) *Owner {
	if list := s.closed[name]; len(list) > 0 {
		s.closed[name] = list[:len(list)-1]
		return list[len(list)-1]
	}
	o := &Owner{Name: name}
	// Past the last id a test's blocks belong to no test, and are the package gate's.
	if all := *s.byID.Load(); len(all) < MaxOwners {
		o.id = uint32(len(all))
		s.byID.Store(new(append(all, o)))
	}
	return o
}

// Close ends the test. Its blocks keep its name.
func (s *Owners) Close(o *Owner) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open.Add(-1); o.plan != nil {
		s.plans.Add(-1)
	}
	o.open, o.plan = false, nil
	o.onFail.Store(nil)
	for _, unpin := range o.unpin {
		unpin()
	}
	s.closed[o.Name] = append(s.closed[o.Name], o)
	s.epoch.Add(1)
	s.announce(o, s.running(o))
}

func (s *Owners) announce(o, blame *Owner) {
	if s.watcher != nil && o.id != 0 {
		s.watcher(o.id, o.tag, blame.id, o.open)
	}
}

// Outstanding reports whether o has any block that a gate would have to look at.
func (l *Ledger) Outstanding(o *Owner) bool {
	defer l.Gather().Unlock()
	return o.blocks.Load() != 0
}

// Lineage returns those of o and its ancestors that are still running, innermost first.
func (s *Owners) Lineage(o *Owner) (list []*Owner) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for ; o != s.nobody; o = s.enclosing(o) {
		if o.open {
			list = append(list, o)
		}
	}
	return list
}

// Shares reports whether the calling goroutine's test may have been given the
// block: it is its own or an enclosing test's, or one of the two has no test.
func (s *Owners) Shares(r *Record) bool {
	theirs, ours := s.ByID(r.OwnerID()), s.Current()
	return theirs == ours || theirs == s.nobody || ours == s.nobody || slices.Contains(s.Lineage(ours), theirs)
}

// enclosing returns o's parent, unless that Owner has since been reused.
func (s *Owners) enclosing(o *Owner) *Owner {
	if p := o.parent; p != nil && p.Epoch < o.Epoch {
		return p
	}
	return s.nobody
}

// running returns the innermost of o and its ancestors that is still running, or else o.
func (s *Owners) running(o *Owner) *Owner {
	for outer := o; outer != s.nobody; outer = s.enclosing(outer) {
		if outer.open {
			return outer
		}
	}
	return o
}
