package entry

import (
	"sync"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/pool"
)

// A PoolSpec says how a pool is checked.
type PoolSpec = pool.Spec

// A CheckedPool stands in for a sync.Pool at one call.
type CheckedPool struct {
	site Site
	pool *sync.Pool
	spec PoolSpec
}

// PoolWith returns p, checked.
func PoolWith(s Site, spec PoolSpec, p *sync.Pool) CheckedPool { return CheckedPool{s, p, spec} }

// Pool is PoolWith for twins that know of no option but leaks.
func Pool(s Site, leaks bool, p *sync.Pool) CheckedPool {
	return PoolWith(s, PoolSpec{Leaks: leaks}, p)
}

// Get is sync.Pool.Get.
func (p CheckedPool) Get() any { return heap.Process.Pools.Get(p.site, &p.spec, p.pool) }

// Put is sync.Pool.Put.
func (p CheckedPool) Put(v any) { heap.Process.Pools.Put(p.site, &p.spec, p.pool, v) }
