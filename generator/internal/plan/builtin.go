package plan

import (
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

const (
	heapPackage = load.Runtime + "/dbgheap"
	unixPackage = "golang.org/x/sys/unix"

	// cgoMalloc is what cgo makes of C.malloc. Some libraries call it by that name.
	cgoMalloc = "_cgo_cmalloc"
)

// A builtin is a function that the planner knows without a directive.
type builtin struct {
	kind      builtinKind
	allocates bool // it returns a new block
	frees     bool // it frees its first argument, or its receiver if it has none

	bridge  Bridge // of a cLibrary call
	reaches string // of a cLibrary call: the C function behind it, which a macro may replace
	wrapper string // of a runsOnce call: the function of package entry that wraps its argument
}

type builtinKind int

const (
	notBuiltin  builtinKind = iota
	cLibrary                // it goes to package cbridge instead
	readsC                  // it copies C memory, so its pointer is checked
	heapAPI                 // it goes to package entry instead
	resource                // it is tracked as a marked allocator's function is
	poolMethod              // it is checked if its pool is marked
	endsProgram             // the checks at exit come first
	runsOnce                // the blocks made under it may live for good
)

// A Bridge says how a call of the C library becomes a call of package cbridge.
type Bridge struct {
	Func   string
	Sizes  []int  // the arguments that are a C.size_t
	Result string // the type that the result has to be given, or ""
	Idle   string // the arguments of a call that is compiled and never run
}

// builtins is the one table of built-in calls, by the names that funcName gives.
// Package stale has to know some of them by their tokens; a test holds it to this table.
var builtins = map[string]builtin{
	"C.malloc":  {kind: cLibrary, allocates: true, reaches: "malloc", bridge: Bridge{Func: "Malloc", Sizes: []int{0}, Idle: "0"}},
	"C.calloc":  {kind: cLibrary, allocates: true, reaches: "calloc", bridge: Bridge{Func: "Calloc", Sizes: []int{0, 1}, Idle: "0, 0"}},
	"C.realloc": {kind: cLibrary, allocates: true, frees: true, reaches: "realloc", bridge: Bridge{Func: "Realloc", Sizes: []int{1}, Idle: "nil, 0"}},
	"C.free":    {kind: cLibrary, frees: true, reaches: "free", bridge: Bridge{Func: "Free", Idle: "nil"}},
	"C.CString": {kind: cLibrary, allocates: true, reaches: "malloc", bridge: Bridge{Func: "CString", Result: "*C.char", Idle: `""`}},
	"C.CBytes":  {kind: cLibrary, allocates: true, reaches: "malloc", bridge: Bridge{Func: "CBytes", Idle: "nil"}},

	"C.GoString":  {kind: readsC},
	"C.GoStringN": {kind: readsC},
	"C.GoBytes":   {kind: readsC},

	heapPackage + ".Malloc":         {kind: heapAPI, allocates: true},
	heapPackage + ".Calloc":         {kind: heapAPI, allocates: true},
	heapPackage + ".AlignedMalloc":  {kind: heapAPI, allocates: true},
	heapPackage + ".New":            {kind: heapAPI, allocates: true},
	heapPackage + ".NewSlice":       {kind: heapAPI, allocates: true},
	heapPackage + ".Realloc":        {kind: heapAPI, allocates: true, frees: true},
	heapPackage + ".AlignedRealloc": {kind: heapAPI, allocates: true, frees: true},
	heapPackage + ".Free":           {kind: heapAPI, frees: true},
	heapPackage + ".Delete":         {kind: heapAPI, frees: true},
	heapPackage + ".DeleteSlice":    {kind: heapAPI, frees: true},

	"runtime/cgo.NewHandle":     {kind: resource, allocates: true},
	"runtime/cgo.Handle.Delete": {kind: resource, frees: true},
	"syscall.Mmap":              {kind: resource, allocates: true},
	"syscall.Munmap":            {kind: resource, frees: true},
	unixPackage + ".Mmap":       {kind: resource, allocates: true},
	unixPackage + ".Munmap":     {kind: resource, frees: true},

	"sync.Pool.Get": {kind: poolMethod, allocates: true},
	"sync.Pool.Put": {kind: poolMethod, frees: true},

	"os.Exit":            {kind: endsProgram},
	"log.Fatal":          {kind: endsProgram},
	"log.Fatalf":         {kind: endsProgram},
	"log.Fatalln":        {kind: endsProgram},
	"log.Logger.Fatal":   {kind: endsProgram},
	"log.Logger.Fatalf":  {kind: endsProgram},
	"log.Logger.Fatalln": {kind: endsProgram},

	"sync.Once.Do":    {kind: runsOnce, wrapper: "Once"},
	"sync.OnceFunc":   {kind: runsOnce, wrapper: "Once"},
	"sync.OnceValue":  {kind: runsOnce, wrapper: "OnceValue"},
	"sync.OnceValues": {kind: runsOnce, wrapper: "OnceValues"},
}

// lastName returns Method for import/path.Type.Method.
func lastName(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }

// spelling returns how source that imports it spells a built-in call, up to any
// method: cgo.Handle for runtime/cgo.Handle.Delete.
func spelling(name string) string {
	parts := strings.Split(name[strings.LastIndexByte(name, '/')+1:], ".")
	return parts[0] + "." + parts[1]
}
