//go:build !race

package decorate_test

const raceDetector = false
