package ledger

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A Ledger is the totals of one heap, kept in a first Account and one for each processor.
//
// As long as goroutines do not collide they all use the first account, and every
// figure is exact. When two collide the ledger spreads: each then uses its own
// processor's account, takes request numbers in batches, and writes nothing that
// is shared but once in a batch. Frees spread by themselves, so that a finalizer
// does not disturb the numbers of the one goroutine that allocates.
//
// [Ledger.Gather] folds all accounts into the first and ends the spread. Whatever
// needs exact figures, or the whole heap to stand still, starts with it.
type Ledger struct {
	Owners Owners

	first    Account
	others   []Account
	spread   atomic.Uint32 // the purposes that have spread; raised only under the first account's lock
	flags    atomic.Uint32
	subtypes sync.Map // uint16 to its name

	_       [64]byte
	request atomic.Int64 // the last number that any account has taken
	_       [64]byte
	inUse   atomic.Int64 // but for what the accounts have yet to pass on
}

// Why an account is locked.
const (
	toAllocate = 1 << iota
	toFree
	toGather
)

// MaxAccounts bounds Account.Index.
const MaxAccounts = 256

// New returns an empty ledger.
func New(flags uint32) *Ledger {
	l := &Ledger{others: make([]Account, min(max(runtime.NumCPU(), runtime.GOMAXPROCS(0)), MaxAccounts-1))}
	l.first.ledger = l
	for i := range l.others {
		l.others[i].ledger, l.others[i].Index = l, 1+i
	}
	l.flags.Store(flags)
	l.Owners.init()
	return l
}

// LockToAllocate returns a locked account that may be given new blocks.
func (l *Ledger) LockToAllocate() *Account { return l.lock(toAllocate, (*Ledger).lockAmongOthers) }

// Lock returns a locked account, for anything but new blocks.
func (l *Ledger) Lock() *Account { return l.lock(toFree, (*Ledger).lockAmongOthers) }

// lock takes its slow half as a parameter, which lets the compiler inline it.
func (l *Ledger) lock(purpose uint32, slowly func(*Ledger, uint32) *Account) *Account {
	if l.spread.Load()&purpose == 0 && l.first.lock.TryLock(purpose) {
		return &l.first
	}
	return slowly(l, purpose)
}

func (l *Ledger) lockAmongOthers(purpose uint32) *Account {
	first := &l.first
	for l.spread.Load()&purpose != 0 {
		a := l.accountOf(gort.Proc())
		if a.lock.Lock(); l.spread.Load()&purpose != 0 {
			return a
		}
		a.lock.Unlock() // a Gather came between
	}
	if !first.lock.TryLock(purpose) {
		l.collide(purpose)
	}
	return first
}

func (l *Ledger) accountOf(proc int) *Account {
	if proc >= len(l.others) { // GOMAXPROCS has been raised
		proc %= len(l.others)
	}
	return &l.others[proc]
}

// collide waits for the first account, and spreads the ledger if that will help next time.
func (l *Ledger) collide(purpose uint32) {
	first := &l.first
	other := first.lock.Holder()
	first.lock.LockFor(purpose)
	switch {
	case other == toAllocate && purpose == toAllocate:
		l.spread.Or(toAllocate | toFree)
	case other == toAllocate, other == toFree:
		l.spread.Or(toFree)
	}
}

// Gather returns the first account, locked, with all the others folded into it.
// Until it is unlocked no other account is in use.
func (l *Ledger) Gather() *Account {
	first := &l.first
	first.lock.LockFor(toGather)
	if l.spread.Load() != 0 {
		l.spread.Store(0)
		for i := range l.others {
			a := &l.others[i]
			a.lock.Lock()
			first.absorb(a)
			a.lock.Unlock()
		}
	}
	first.settle()
	// Unused numbers go back if none was taken after them, so that a lone goroutine's have no gaps.
	l.request.CompareAndSwap(first.lastRequest, first.request)
	first.request, first.lastRequest = 0, 0
	return first
}

// Totals are the figures of a heap at one moment.
type Totals struct {
	Counts, Sizes           [site.NumTypes]int64
	HighWater, InUse, Total int64
	Issued                  int64 // blocks ever made
	Request                 int64 // no block has a higher number, and all later ones will
}

// Totals returns the exact figures.
func (l *Ledger) Totals() Totals {
	a := l.Gather()
	defer a.Unlock()
	t := a.totals
	t.InUse, t.Request = l.inUse.Load(), l.request.Load()
	return t
}

// The bits of the flag word, with the CRT's values. The upper half is the check frequency.
const (
	AllocMem     = 0x01
	DelayFreeMem = 0x02
	CheckAlways  = 0x04
	CheckCRT     = 0x10
	LeakCheck    = 0x20

	KnownFlags = AllocMem | DelayFreeMem | CheckAlways | CheckCRT | LeakCheck
)

// Flags returns the flag word.
func (l *Ledger) Flags() uint32 { return l.flags.Load() }

// SetFlags replaces the flag word.
func (l *Ledger) SetFlags(f uint32) (previous uint32) { return l.flags.Swap(f) }

// NameSubtype gives a client subtype a name for reports; "" removes it.
func (l *Ledger) NameSubtype(subtype uint16, name string) { l.subtypes.Store(subtype, name) }

// SuggestSubtypeName names a subtype after a type, unless other types have it too.
func (l *Ledger) SuggestSubtypeName(subtype uint16, name string) {
	if old, taken := l.subtypes.LoadOrStore(subtype, name); taken && old != name {
		l.subtypes.Store(subtype, "") // reports name each type anyway
	}
}
