// Package compat tests that other libraries' types work as results and arguments, unasked, and that a process of the
// release shares a Redis with one of the working tree. It is a module of its own so that those libraries stay out of
// users' go.sum. It holds only tests.
package compat
