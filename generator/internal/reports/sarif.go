package reports

import (
	"encoding/json"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"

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
		ID          string       `json:"id"`
		Description sarifMessage `json:"shortDescription"`
	}
	sarifResult struct {
		RuleID    string          `json:"ruleId"`
		Level     string          `json:"level"`
		Message   sarifMessage    `json:"message"`
		Locations []sarifLocation `json:"locations,omitempty"`
		Related   []sarifLocation `json:"relatedLocations,omitempty"`
	}
	sarifLocation struct {
		Physical struct {
			Artifact struct {
				URI string `json:"uri"`
			} `json:"artifactLocation"`
			Region struct {
				StartLine int `json:"startLine"`
			} `json:"region,omitzero"`
		} `json:"physicalLocation"`
		Message sarifMessage `json:"message,omitzero"`
	}
	sarifMessage struct {
		Text string `json:"text"`
	}
)

// WriteSARIF writes findings for code scanning.
func WriteSARIF(w io.Writer, findings []finding.Finding) error {
	run := sarifRun{Results: []sarifResult{}}
	run.Tool.Driver.Name = "dbgheap"
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		run.Tool.Driver.Rules = append(run.Tool.Driver.Rules, sarifRule{ruleID(kind), sarifMessage{kinds[kind]}})
	}
	// In a SARIF message, brackets make a link and braces a placeholder.
	literal := strings.NewReplacer("[", `\[`, "]", `\]`, "{", "{{", "}", "}}")
	for _, f := range findings {
		text := strings.TrimSpace(strings.TrimPrefix(f.Text(finding.Style{}), "dbgheap: "))
		result := sarifResult{RuleID: ruleID(f.Kind), Level: "error", Message: sarifMessage{literal.Replace(text)}, Locations: sarifLocations(primary(f), "")}
		if f.Kind == finding.Live {
			result.Level = "note"
		}
		result.Related = slices.Concat(sarifLocations(f.Inside, "allocated inside the helper"), sarifLocations(f.Free.Site, "freed"),
			sarifLocations(f.Again.Site, "freed again"), sarifLocations(f.Access.Site, "accessed"))
		run.Results = append(run.Results, result)
	}
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(sarifLog{"https://json.schemastore.org/sarif-2.1.0.json", "2.1.0", []sarifRun{run}})
}

func ruleID(kind finding.Kind) string { return strings.ReplaceAll(string(kind), " ", "-") }

// sarifLocations returns the location of s, if it has one.
func sarifLocations(s finding.Site, what string) []sarifLocation {
	if s.File == "" {
		return nil
	}
	l := sarifLocation{Message: sarifMessage{what}}
	l.Physical.Artifact.URI = (&url.URL{Path: s.File}).String()
	l.Physical.Region.StartLine = max(s.Line, 0)
	return []sarifLocation{l}
}
