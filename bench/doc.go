// Package bench measures cachewrap beside other libraries. It is a module of its own so that those stay out
// of users' go.sum, and holds only benchmarks and tests. Run it with make bench; docs/performance.md has the
// method and the figures.
package bench
