// Package model has the same name as another.
package model

type Item struct {
	ID   int64
	Name string
}
