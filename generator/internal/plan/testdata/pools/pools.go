package pools

import (
	"sync"

	"example.com/lib"
)

var (
	plain sync.Pool
	//dbgheap:pool leaks hold
	strict sync.Pool
	//dbgheap:pool off
	shards [4]sync.Pool
	//dbgheap:pool leaks
	lent sync.Pool
)

type server struct {
	nested struct{ pool sync.Pool }
	byFlag sync.Pool
}

type embedder struct{ sync.Pool }

type recycler interface{ Put(any) }

func use(s *server, e *embedder, unknown *sync.Pool) {
	plain.Get()         // want pool plain
	strict.Get()        // want pool strict leaks hold
	s.nested.pool.Get() // want pool server.nested.pool
	e.Get()             // want pool embedder.Pool
	unknown.Get()       // want pool
	s.byFlag.Get()
	alias, shard := &strict, &shards[1]
	alias.Get() // want pool strict leaks hold
	shard.Get()

	var r recycler = &plain      // want skipped: pool plain goes behind an interface
	r = e                        // want skipped: pool Pool goes behind an interface
	r = recycler(new(sync.Pool)) // want skipped: this pool goes behind an interface
	r = shard
	lib.Recycle(&plain, r) // want skipped: pool plain goes to a package that is not rewritten
	lib.Recycle(&lent, r)  // want skipped: its leaks are not reported
	lent.Get()             // want pool lent
}
