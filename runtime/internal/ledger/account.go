package ledger

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
)

const (
	requestBatch = 1024
	// An account passes on its change to the bytes in use when that gets this large.
	// So while the ledger is spread, the high-water mark may be off by as much for each account.
	maxDrift = 256 << 10
)

// An Account is one processor's share of a Ledger. All its methods need it locked.
// A source may keep state of its own for each account, under the same lock.
type Account struct {
	lock   spin.Lock
	ledger *Ledger
	Index  int

	totals               Totals // InUse is the part that has not been passed on
	request, lastRequest int64  // the numbers after request, up to lastRequest, are in hand

	// Changes to one owner's count of blocks add up here, and not in the shared Owner.
	countedOwner uint32
	ownerChange  int64

	// The last answers of findOwner and InFinalizer.
	tag       unsafe.Pointer
	epoch     uint32
	owner     uint32
	startPC   uintptr
	finalizer bool

	lent Block
	_    [64]byte
}

// Unlock unlocks a.
func (a *Account) Unlock() { a.lock.Unlock() }

// Enter numbers a new block, writes its record but for Slack, and counts it.
// It returns a bound on the numbers that a gives out for some time to come.
func (a *Account) Enter(r *Record, e *Entry, size int) (bound int64) {
	if a.request == a.lastRequest {
		a.lastRequest = a.ledger.request.Add(requestBatch)
		a.request = a.lastRequest - requestBatch
	}
	a.request++
	owner := uint32(0)
	if owners := &a.ledger.Owners; owners.open.Load() != 0 {
		if tag := gort.Labels(); tag == nil || tag != a.tag || a.epoch != owners.Epoch() {
			a.findOwner()
		}
		owner = a.owner
	}
	r.Request, r.Origin, r.Freed, r.Bits = a.request, e.Origin.ID, 0, e.Bits|Bits(owner)<<ownerShift
	a.totals.Issued++
	a.totals.Total += int64(size - e.Replaces)
	a.count(e.Type(), 1, int64(size))
	a.notePeak(int64(e.Replaces))
	if owner != a.countedOwner || a.drifted() {
		a.passOn(owner)
	}
	a.ownerChange++
	return a.lastRequest
}

// Leave takes a live block out of the totals.
func (a *Account) Leave(r *Record, size int) {
	a.uncount(r, size)
	a.countFor(r.OwnerID(), -1)
}

func (a *Account) uncount(r *Record, size int) {
	if !r.Is(Covered) {
		a.count(r.Type(), -1, -int64(size))
	}
}

// Return undoes Leave.
func (a *Account) Return(r *Record, size int) {
	if !r.Is(Covered) {
		a.Count(r.Type(), 1, size)
	}
	a.countFor(r.OwnerID(), 1)
}

// Lend returns a copy of b that is good until a is unlocked, and costs no allocation.
func (a *Account) Lend(b Block) *Block {
	a.lent = b
	return &a.lent
}

// Retire marks a live block as freed at a site, and takes it out of the totals. It reports
// false if a goroutine with another account has just done so. Under DelayFreeMem it makes
// it a Free block, which its source must keep for good.
func (a *Account) Retire(r *Record, size int, at *site.Origin) bool {
	if a.ledger.spread.Load() == 0 && a.Index == 0 {
		r.Freed = at.ID // no other account is in use
	} else if !atomic.CompareAndSwapUint32(&r.Freed, 0, at.ID) {
		return false
	}
	a.uncount(r, size)
	if owner := r.OwnerID(); owner != a.countedOwner || a.drifted() {
		a.passOn(owner)
	}
	a.ownerChange--
	r.Bits &^= Reported | Covered
	if gort.Labels() == nil && a.InFinalizer() { // which never have labels
		r.Bits |= ByFinalizer
	}
	if a.ledger.Flags()&DelayFreeMem != 0 && r.Type() != site.Ignore {
		r.Bits |= Delayed
		a.totals.Counts[site.Free]++
		a.totals.Sizes[site.Free] += int64(size)
		a.countFor(r.OwnerID(), 1)
	}
	return true
}

// Count adds n blocks of one size to the totals of a type; n may be negative.
func (a *Account) Count(blockType uint32, n, size int) {
	a.count(blockType, int64(n), int64(n)*int64(size))
	a.notePeak(0)
}

// Retype moves blocks, of that many bytes in all, from one type's totals to another's.
func (a *Account) Retype(from, to uint32, blocks, bytes int64) {
	a.count(from, -blocks, -bytes)
	a.count(to, blocks, bytes)
}

// Unspend takes bytes that have been counted twice from the total ever allocated.
func (a *Account) Unspend(bytes int) { a.totals.Total -= int64(bytes) }

func (a *Account) count(blockType uint32, blocks, bytes int64) {
	a.totals.Counts[blockType] += blocks
	a.totals.Sizes[blockType] += bytes
	a.totals.InUse += bytes
}

func (a *Account) drifted() bool { return uint64(a.totals.InUse+maxDrift) > 2*maxDrift }

func (a *Account) notePeak(discount int64) {
	a.totals.HighWater = max(a.totals.HighWater, a.ledger.inUse.Load()+a.totals.InUse-discount)
}

func (a *Account) countFor(owner uint32, n int64) {
	if owner != a.countedOwner || a.drifted() {
		a.passOn(owner)
	}
	a.ownerChange += n
}

// passOn brings the shared figures up to date where that is due, and starts counting for an owner.
func (a *Account) passOn(owner uint32) {
	if a.drifted() {
		a.ledger.inUse.Add(a.totals.InUse)
		a.totals.InUse = 0
	}
	if a.countedOwner != 0 && a.ownerChange != 0 {
		a.ledger.Owners.ByID(a.countedOwner).blocks.Add(a.ownerChange)
	}
	a.countedOwner, a.ownerChange = owner, 0
}

// settle passes on all.
func (a *Account) settle() {
	a.ledger.inUse.Add(a.totals.InUse)
	a.totals.InUse = 0
	a.passOn(0)
}

// absorb moves all of other's figures to a.
func (a *Account) absorb(other *Account) {
	other.settle()
	for t := range site.NumTypes {
		a.totals.Counts[t] += other.totals.Counts[t]
		a.totals.Sizes[t] += other.totals.Sizes[t]
	}
	a.totals.Total += other.totals.Total
	a.totals.Issued += other.totals.Issued
	a.totals.HighWater = max(a.totals.HighWater, other.totals.HighWater)
	other.totals, other.request, other.lastRequest = Totals{}, 0, 0
}

// findOwner asks Owners.Current, whose answer holds while one goroutine keeps calling.
func (a *Account) findOwner() {
	owners := &a.ledger.Owners
	a.epoch = owners.Epoch()
	a.owner, a.tag = owners.Current().id, gort.Labels()
}

// InFinalizer reports whether the calling goroutine runs finalizers or cleanups.
func (a *Account) InFinalizer() bool {
	if pc := gort.StartPC(); pc != a.startPC {
		a.startPC, a.finalizer = pc, gort.RunsFinalizers(runtime.FuncForPC(pc).Name())
	}
	return a.finalizer
}
