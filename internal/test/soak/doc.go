// Package soak tests the promises of docs/guarantees.md from end to end: several caches work on real servers
// that are being broken, and a checker judges the recorded history. It is a module of its own so that
// toxiproxy and porcupine stay out of users' go.sum. It holds only tests.
package soak
