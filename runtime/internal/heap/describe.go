package heap

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

var subtypeNames = map[uint16]string{}

// NameSubtype gives a client subtype a name for reports; "" removes it.
func NameSubtype(subtype uint16, name string) {
	mu.Lock()
	defer mu.Unlock()
	subtypeNames[subtype] = name
}

// TypeNames are the block types as reports spell them.
var TypeNames = [site.NumTypes]string{"free", "normal", "crt", "ignore", "client"}

func typeName(use uint32) string {
	if t := use & 0xFFFF; t < site.NumTypes {
		return TypeNames[t]
	}
	return "unknown"
}

func callOf(o *site.Origin) finding.Call {
	blamed, inside := o.Lines()
	return finding.Call{Site: blamed, Inside: inside, FromC: o.FromC}
}

// finding returns a finding about b, with all that the record tells.
func (b *block) finding(kind finding.Kind) finding.Finding {
	o, use := site.ByID(b.origin), b.use()
	f := finding.Finding{
		Kind: kind, Blocks: 1, Bytes: int64(b.size), Request: b.request, Size: int64(b.size),
		Type: typeName(use), Subtype: uint16(use >> 16),
		GoType: o.GoType, Allocator: o.Allocator, Stack: o.Stack.Lines(),
	}
	f.Alloc, f.Inside = o.Lines()
	if b.blockType() == site.Client {
		f.SubtypeName = subtypeNames[f.Subtype]
	}
	if b.ext != nil && b.ext.noLeak && use == site.Ignore {
		f.Type = "" // the user never asked for that type; it only keeps the books right
	}
	if !b.live() {
		f.Free = callOf(site.ByID(b.freed))
	}
	if owner := b.owner(); owner != nobody {
		f.Tests = []string{owner.name}
	}
	return f
}

// Info describes a block to the user.
type Info struct {
	Addr    uintptr
	Data    []byte // nil if the memory may be gone
	Head    []byte // a copy of its first bytes
	Size    int
	Use     uint32
	Request int64
	Origin  *site.Origin
	Test    string
}

func (b *block) info() Info {
	i := Info{
		Addr: uintptr(b.data), Size: b.size, Use: b.use(), Request: b.request,
		Origin: site.ByID(b.origin), Test: b.owner().name,
	}
	if b.ext != nil {
		i.Addr = b.ext.keys[0].addr
	}
	if !b.live() {
		i.Use = site.Free
	}
	if b.readable() && b.data != nil {
		i.Data, i.Head = b.bytes(), peek(b.bytes(), shownBytes)
	}
	return i
}

// Lookup describes the block that holds p: a live one, or one kept by DelayFreeMem.
func Lookup(p unsafe.Pointer) (Info, bool) {
	mu.Lock()
	defer mu.Unlock()
	for k := range outsiders.holding(uintptr(p)) {
		if o := k.of; o.allocator != nil && !o.handle && o.live() && !o.is(covered) && k.certain() {
			b := o.block()
			return b.info(), true
		}
	}
	var b block
	if find(&b, uintptr(p)) && (b.live() || b.is(delayed)) && uintptr(p)-uintptr(b.data) < uintptr(max(b.size, 1)) {
		return b.info(), true
	}
	return Info{}, false
}

// List describes the live blocks of the given types that are newer than request
// number since, newest first.
func List(since int64, types ...uint32) (list []Info) {
	mu.Lock()
	for b := range blocks(since) {
		if b.live() && !b.is(covered) && b.request > since && slices.Contains(types, b.blockType()) {
			list = append(list, b.info())
		}
	}
	mu.Unlock()
	slices.SortFunc(list, func(a, b Info) int { return cmp.Compare(b.Request, a.Request) })
	return list
}

// StillLive reports whether the block that i describes is still live.
func StillLive(i Info) bool {
	mu.Lock()
	defer mu.Unlock()
	var b block
	if find(&b, i.Addr) && b.request == i.Request {
		return b.live()
	}
	for k := range outsiders.holding(i.Addr) {
		if k.of.request == i.Request {
			return k.of.live()
		}
	}
	return false
}
