package gate

import (
	"context"
	"reflect"
	"runtime/pprof"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

func init() { ledger.Retag = retag }

// A labelContext answers every key with one label set, which is how pprof's own
// functions can be handed a set that was read from the goroutine.
type labelContext struct {
	context.Context
	labels any
	key    any // the last that was asked for
}

func (c *labelContext) Value(key any) any {
	c.key = key
	return c.labels
}

// labelSetType is pprof's unexported type of label sets.
var labelSetType = func() reflect.Type {
	spy := &labelContext{Context: context.Background()}
	ctx := pprof.WithLabels(spy, pprof.Labels())
	return reflect.TypeOf(ctx.Value(spy.key)).Elem()
}()

func contextOf(labels unsafe.Pointer) context.Context {
	if labels == nil {
		return context.Background()
	}
	return &labelContext{Context: context.Background(), labels: reflect.NewAt(labelSetType, labels).Interface()}
}

func retag() { pprof.SetGoroutineLabels(pprof.WithLabels(contextOf(gort.Labels()), pprof.Labels())) }

// saveLabels returns a function that gives the goroutine its present labels back.
func saveLabels() (restore func()) {
	labels := gort.Labels()
	return func() { pprof.SetGoroutineLabels(contextOf(labels)) }
}
