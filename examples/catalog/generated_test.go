package main

import (
	"os/exec"
	"testing"
)

func TestTheDecoratorIsCurrent(t *testing.T) {
	if out, err := exec.CommandContext(t.Context(), "go", "tool", "cachegen", "-check", "Repository").CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
