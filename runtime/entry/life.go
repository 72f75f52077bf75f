package entry

import (
	"fmt"
	"log"
	"runtime"

	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

// Main marks the start of main, which defers the result. With leakCheck, leaks
// are reported at exit even if the LeakCheck flag is off.
func Main(leakCheck bool) (atReturn func()) {
	if pc, _, _, _ := runtime.Caller(2); runtime.FuncForPC(pc).Name() != "runtime.main" {
		return func() {} // a test is calling main
	}
	exit.Start(leakCheck)
	return func() {
		if !gort.Unwinding(0) {
			exit.Return()
		}
	}
}

// Exit is os.Exit.
func Exit(code int) { exit.Now(code) }

// Fatal is log.Fatal.
func Fatal(v ...any) { fatal(log.Default(), fmt.Sprint(v...)) }

// Fatalf is log.Fatalf.
func Fatalf(format string, v ...any) { fatal(log.Default(), fmt.Sprintf(format, v...)) }

// Fatalln is log.Fatalln.
func Fatalln(v ...any) { fatal(log.Default(), fmt.Sprintln(v...)) }

// A FatalLogger stands in for a log.Logger at one call.
type FatalLogger struct{ logger *log.Logger }

// Logger returns l, with the checks at exit.
func Logger(l *log.Logger) FatalLogger { return FatalLogger{l} }

// Fatal is log.Logger.Fatal.
func (l FatalLogger) Fatal(v ...any) { fatal(l.logger, fmt.Sprint(v...)) }

// Fatalf is log.Logger.Fatalf.
func (l FatalLogger) Fatalf(format string, v ...any) { fatal(l.logger, fmt.Sprintf(format, v...)) }

// Fatalln is log.Logger.Fatalln.
func (l FatalLogger) Fatalln(v ...any) { fatal(l.logger, fmt.Sprintln(v...)) }

func fatal(l *log.Logger, text string) {
	_ = l.Output(3, text) // as log.Fatal does
	Exit(1)
}

// Once wraps the function of a package-level sync.Once or sync.OnceFunc.
func Once(f func()) func() { return func() { heap.Process.RunOnce(f) } }

// OnceValue wraps the function of a package-level sync.OnceValue.
func OnceValue[T any](f func() T) func() T {
	return func() (v T) {
		heap.Process.RunOnce(func() { v = f() })
		return v
	}
}

// OnceValues wraps the function of a package-level sync.OnceValues.
func OnceValues[T, U any](f func() (T, U)) func() (T, U) {
	return func() (v T, w U) {
		heap.Process.RunOnce(func() { v, w = f() })
		return v, w
	}
}
