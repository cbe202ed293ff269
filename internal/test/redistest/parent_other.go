//go:build !linux

package redistest

import "os/exec"

// dieWithParent needs Linux. Elsewhere a test binary that crashes leaves its servers running.
func dieWithParent(*exec.Cmd) {}
