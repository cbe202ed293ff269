// Package doctest checks the README and the pages of docs/: their Go samples type-check, and their
// relative links lead somewhere. It holds only tests.
//
// A sample that starts with a package clause is checked alone, as the compiler would. A page's other
// samples form one package with testdata/common.go and testdata/<page>.go, which declare and import
// what the samples take for granted. Such a sample is either declarations, which the whole page sees,
// or the body of a function. It may leave variables unused.
package doctest
