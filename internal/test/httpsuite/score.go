package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
)

// test is one of the suite's. Without a kind it is required.
type test struct {
	ID          string   `json:"id"`
	Kind        string   `json:"kind"`
	BrowserOnly bool     `json:"browser_only"`
	DependsOn   []string `json:"depends_on"`
}

// results has true for each test that passed by itself, and else the cause.
type results map[string]json.RawMessage

type score struct {
	kind          string
	passed, total int
	// failures has a line for each.
	failures string
}

func (s score) String() string { return fmt.Sprintf("%s: %d of %d\n", s.kind, s.passed, s.total) }

func scoreOf(kind string, tests []test, r results) score {
	s := score{kind: kind}
	for _, t := range tests {
		if t.BrowserOnly || cmp.Or(t.Kind, "required") != kind {
			continue
		}
		s.total++
		if fault := faultOf(t.ID, tests, r); fault == "" {
			s.passed++
		} else {
			s.failures += fmt.Sprintf("failed %s %s: %s\n", kind, t.ID, fault)
		}
	}
	return s
}

// faultOf returns "" if a test passed, and so did all that it depends on.
func faultOf(id string, tests []test, r results) string {
	i := slices.IndexFunc(tests, func(t test) bool { return t.ID == id })
	if i < 0 || r[id] == nil {
		return "it did not run"
	}
	for _, other := range tests[i].DependsOn {
		if faultOf(other, tests, r) != "" {
			return "it depends on " + other
		}
	}
	if string(r[id]) == "true" {
		return ""
	}
	var cause []string
	if err := json.Unmarshal(r[id], &cause); err != nil {
		return string(r[id])
	}
	return fmt.Sprint(cause)
}
