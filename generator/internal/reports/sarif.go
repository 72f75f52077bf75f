package reports

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/repo"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// The part of SARIF 2.1.0 that findings need.
type (
	sarifLog struct {
		Schema  string     `json:"$schema"`
		Version string     `json:"version"`
		Runs    []sarifRun `json:"runs"`
	}
	sarifRun struct {
		Tool struct {
			Driver struct {
				Name  string      `json:"name"`
				Rules []sarifRule `json:"rules"`
			} `json:"driver"`
		} `json:"tool"`
		Results []sarifResult `json:"results"`
	}
	sarifRule struct {
		ID    string       `json:"id"`
		Short sarifMessage `json:"shortDescription"`
		Full  sarifMessage `json:"fullDescription"`
		Help  sarifMessage `json:"help"`
	}
	sarifResult struct {
		RuleID       string          `json:"ruleId"`
		Level        string          `json:"level"`
		Message      sarifMessage    `json:"message"`
		Locations    []sarifLocation `json:"locations"`
		Related      []sarifLocation `json:"relatedLocations,omitempty"`
		Fingerprints struct {
			Line string `json:"primaryLocationLineHash"` // the only one that GitHub reads
		} `json:"partialFingerprints"`
	}
	sarifLocation struct {
		Physical struct {
			Artifact struct {
				URI string `json:"uri"`
			} `json:"artifactLocation"`
			Region struct {
				StartLine int `json:"startLine"`
			} `json:"region"`
		} `json:"physicalLocation"`
		Message sarifMessage `json:"message,omitzero"`
	}
	sarifMessage struct {
		Text string `json:"text"`
	}
)

// WriteSARIF writes findings for code scanning, with paths from the root of r.
func WriteSARIF(w io.Writer, findings iter.Seq[finding.Finding], r *repo.Repo) error {
	run := sarifRun{Results: []sarifResult{}}
	run.Tool.Driver.Name = "dbgheap"
	for _, name := range slices.Sorted(maps.Keys(kinds)) {
		k := kinds[name]
		rule := sarifRule{ruleID(name), sarifMessage{k.meaning}, sarifMessage{k.meaning + " " + k.cause}, sarifMessage{k.cause + " " + k.cure}}
		run.Tool.Driver.Rules = append(run.Tool.Driver.Rules, rule)
	}
	log, err := json.MarshalIndent(sarifLog{"https://json.schemastore.org/sarif-2.1.0.json", "2.1.0", []sarifRun{run}}, "", "  ")
	if err != nil {
		return err
	}

	// The results go into the log's last list one by one, since there may be millions.
	const indent = "        "
	gap := bytes.LastIndex(log, []byte("[]")) + len("[")
	out, results, separator := bufio.NewWriter(w), sarifResults{r, map[fingerprint]int{}}, ""
	_, _ = out.Write(log[:gap]) // Flush returns the first error
	for f := range findings {
		text, err := json.MarshalIndent(results.of(f), indent, "  ")
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\n%s%s", separator, indent, text)
		}
		if err != nil {
			return err
		}
		separator = ","
	}
	_, _ = fmt.Fprintf(out, "%s\n", log[gap:])
	return out.Flush()
}

func ruleID(kind finding.Kind) string { return strings.ReplaceAll(string(kind), " ", "-") }

// In a SARIF message, brackets make a link and braces a placeholder.
var literal = strings.NewReplacer("[", `\[`, "]", `\]`, "{", "{{", "}", "}}")

// A fingerprint tells a finding from others, from one commit to the next.
type fingerprint [8]byte

// sarifResults makes the results of one log.
type sarifResults struct {
	repo *repo.Repo
	seen map[fingerprint]int
}

func (s sarifResults) of(f finding.Finding) sarifResult {
	text := strings.TrimSpace(strings.TrimPrefix(f.Text(finding.Style{}), "dbgheap: "))
	result := sarifResult{RuleID: ruleID(f.Kind), Level: "error", Message: sarifMessage{literal.Replace(text)}}
	if f.Kind == finding.Live {
		result.Level = "note"
	}
	result.Locations = []sarifLocation{s.place(f)}
	for _, related := range []struct {
		what string
		site finding.Site
	}{
		{"allocated inside the helper", f.Inside}, {"freed", f.Free.Site}, {"freed again", f.Again.Site}, {"accessed", f.Access.Site},
	} {
		if path, ok := s.repo.Path(related.site); ok {
			result.Related = append(result.Related, location(path, related.site.Line, related.what))
		}
	}
	sum := s.fingerprint(f)
	s.seen[sum]++
	result.Fingerprints.Line = fmt.Sprintf("%x:%d", sum, s.seen[sum])
	return result
}

// place returns the best line of the repository to show a finding at. Code scanning
// refuses a result that has none, so the last resort is the top of go.mod.
func (s sarifResults) place(f finding.Finding) sarifLocation {
	for _, site := range slices.Concat([]finding.Site{primary(f), f.Caller, f.Again.Site, f.Access.Site, f.Free.Site}, f.Stack) {
		if path, ok := s.repo.Path(site); ok {
			return location(path, site.Line, "")
		}
	}
	return location(s.repo.GoMod(), 1, "")
}

// fingerprint leaves out what an unrelated edit changes: line numbers, sizes and counts.
func (s sarifResults) fingerprint(f finding.Finding) fingerprint {
	text := fmt.Appendf(nil, "%q", []string{string(f.Kind), f.Allocator, f.By.Func, f.Free.By.Func})
	for _, site := range []finding.Site{f.Alloc, f.Inside, f.Caller, f.Free.Site, f.Again.Site, f.Access.Site} {
		text = fmt.Appendf(text, " %q", s.repo.Describe(site))
	}
	sum := sha256.Sum256(text)
	return fingerprint(sum[:])
}

func location(path string, line int, what string) sarifLocation {
	l := sarifLocation{Message: sarifMessage{what}}
	l.Physical.Artifact.URI = (&url.URL{Path: path}).String()
	l.Physical.Region.StartLine = max(line, 1)
	return l
}
