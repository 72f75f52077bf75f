package generator

import (
	"slices"
	"strings"
	"testing"
)

func TestOurArguments(t *testing.T) {
	const none = "not a run that can be read"
	for command, want := range map[string]string{
		"dbgheapgen":                                      "",
		"go tool dbgheapgen -pool all ./...":              "-pool all ./...",
		"go run example.com/cmd/dbgheapgen@v1.0.0 -infer": "-infer",
		"sh -c dbgheapgen -pool 'all' && gofmt -w .":      "-pool all",
		"sh -c stringer; ../bin/dbgheapgen.exe -infer; x": "-infer",
		"sh -c cd sub && dbgheapgen":                      none,
		"sh -c dbgheapgen $FLAGS":                         none,
		"go install example.com/cmd/dbgheapgen":           none,
		"go tool dbgheapgen check ./...":                  none,
		"stringer -type Kind":                             none,
	} {
		args, ok := ourArguments(command + "\n")
		got := strings.Join(args, " ")
		if !ok {
			got = none
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", command, got, want)
		}
	}
}

func TestRequestRecordsItsFlags(t *testing.T) {
	r, err := parseTwinRequest("", []string{"-v", "-infer", "./a", "-pool", "all", "-tags", "x"})
	if err != nil || !slices.Equal(r.flags, []string{"-infer=true", "-pool=all"}) || !slices.Equal(r.patterns, []string{"./a"}) || !r.infer {
		t.Errorf("got %+v, %v", r, err)
	}
}
