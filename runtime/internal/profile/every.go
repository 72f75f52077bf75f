package profile

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

const (
	// ownKept is the most profiles that a process keeps: its first, which is the base
	// for a difference, and its newest.
	ownKept = 20
	// othersKept is the most that it leaves of other processes, running or not.
	othersKept = 100
	// partSuffix ends the name of a profile that is being written, and partLife is how
	// long that can take. One that is older was left by a process that died.
	partSuffix = ".part"
	partLife   = time.Hour
)

// ourFile matches the names that a folder gives. The groups are the process, the mark
// of its first profile, and partSuffix.
var ourFile = regexp.MustCompile(`^dbgheap-\d{8}T\d{6}\.\d{6}Z-(\d+-[0-9a-f]{8})(-first)?\.pb\.gz(\.part)?$`)

// Every starts a goroutine that has write make a profile in dir after each interval.
// The first time that fails it calls notice, and it goes on trying.
func Every(dir string, interval time.Duration, write func(io.Writer) error, notice func(string)) {
	f := newFolder(dir, write, notice)
	go func() {
		for range time.Tick(interval) {
			f.save(time.Now())
		}
	}()
}

// A folder is where one process keeps its profiles. Others may share it.
type folder struct {
	dir     string
	process string // unique also among containers, whose process ids are alike
	write   func(io.Writer) error
	notice  func(string)

	hasFirst, noticed bool
}

func newFolder(dir string, write func(io.Writer) error, notice func(string)) *folder {
	if abs, err := filepath.Abs(dir); err == nil { // the program may change its folder
		dir = abs
	}
	return &folder{dir: dir, process: fmt.Sprintf("%d-%08x", os.Getpid(), rand.Uint32()), write: write, notice: notice}
}

func (f *folder) save(now time.Time) {
	name := "dbgheap-" + now.UTC().Format("20060102T150405.000000Z") + "-" + f.process
	if !f.hasFirst {
		name += "-first"
	}
	err := f.writeWhole(filepath.Join(f.dir, name+".pb.gz"))
	if err != nil && !f.noticed {
		f.noticed = true
		f.notice(fmt.Sprintf("cannot write a profile (%v); the program goes on, and will write them when %s has room and is writable", err, f.dir))
	}
	f.hasFirst = f.hasFirst || err == nil
	f.trim(now)
}

func (f *folder) writeWhole(name string) error {
	if err := os.MkdirAll(f.dir, 0o777); err != nil {
		return err
	}
	part, err := os.OpenFile(name+partSuffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = cmp.Or(f.write(part), part.Sync(), part.Close()); err == nil {
		err = os.Rename(part.Name(), name)
	}
	if err != nil {
		_ = os.Remove(part.Name()) // or trim will
	}
	return err
}

// trim removes the oldest profiles. It fails quietly: another process may be doing the same.
func (f *folder) trim(now time.Time) {
	var own, others, othersFirsts, abandoned []string // each oldest first
	entries, _ := os.ReadDir(f.dir)
	for _, e := range entries {
		parts := ourFile.FindStringSubmatch(e.Name())
		if parts == nil || !e.Type().IsRegular() {
			continue
		}
		switch isOwn, isFirst := parts[1] == f.process, parts[2] != ""; {
		case strings.HasSuffix(e.Name(), partSuffix):
			if info, err := e.Info(); err == nil && now.Sub(info.ModTime()) > partLife {
				abandoned = append(abandoned, e.Name())
			}
		case isOwn && isFirst:
		case isOwn:
			own = append(own, e.Name())
		case isFirst:
			othersFirsts = append(othersFirsts, e.Name())
		default:
			others = append(others, e.Name())
		}
	}
	f.keepNewest(abandoned, 0)
	f.keepNewest(own, ownKept-1)
	// First profiles are counted apart, so that a neighbour that still runs keeps its own.
	f.keepNewest(othersFirsts, othersKept/2)
	f.keepNewest(others, othersKept/2)
}

func (f *folder) keepNewest(names []string, n int) {
	for _, name := range names[:max(len(names)-n, 0)] {
		_ = os.Remove(filepath.Join(f.dir, name))
	}
}
