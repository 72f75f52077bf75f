// Dbgheapgen rewrites Go code so that the debug heap knows the line of each
// allocation. Run "dbgheapgen help" for its commands.
package main

import (
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/dbgheap/dbgheap/generator"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

//go:embed usage.txt
var usage string

func main() {
	debug.SetGCPercent(300) // nearly all that is allocated stays in use
	status, err := run(os.Args[1:])
	if errors.Is(err, flag.ErrHelp) {
		fmt.Print(usage)
	} else if err != nil {
		generator.PrintError(err)
		status = 2
	}
	os.Exit(status)
}

func run(args []string) (status int, err error) {
	if len(args) == 0 {
		return generator.Generate(nil)
	}
	switch command, rest := args[0], args[1:]; command {
	case "check":
		return generator.Check(rest)
	case "clean":
		return generator.Clean(rest)
	case "test", "run", "build":
		return generator.Go(command, rest)
	case "report":
		return generator.Report(rest)
	case generator.ToolCommand:
		return generator.Tool(rest)
	case finding.SymbolizeCommand:
		return generator.Symbolize()
	case "version":
		fmt.Println("dbgheapgen", version(), runtime.Version())
		return 0, nil
	case "help":
		return 0, flag.ErrHelp
	}
	return generator.Generate(args)
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
