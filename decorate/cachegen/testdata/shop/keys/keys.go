// Package keys has the name of one that every decorator imports.
package keys

type SKU string
