//go:build race

package values

// packsTinyObjects is false under the race detector, where each tiny object has a block to itself.
const packsTinyObjects = false
